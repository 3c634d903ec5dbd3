// A Raspberry Pi Pico under rp2040js, which runs only as far as chip.py tells it to.
// Arguments: the boot ROM, and a file that holds the flash. One line of JSON comes in for each
// stretch of time, and one goes out. Times are in microseconds, and USB's bytes in hexadecimal.
const fs = require("fs");
const readline = require("readline");
const { RP2040, USBCDC, GPIOPinState } = require("rp2040js");
const { addFlashCache } = require("./flash_cache.js");

const [romPath, flashPath] = process.argv.slice(2);
const rom = new Uint32Array(new Uint8Array(fs.readFileSync(romPath)).buffer);
const flashFile = fs.openSync(flashPath, "r+");

const CYCLE_NANOS = 8;
const FLASH_START = 0x10000000;
const [TIMER, WATCHDOG] = [0x40054, 0x40058];
const [TIMER_LOW_WORD, PWM_COMPARE, UART_DATA] = [0x28, 0x0c, 0];
const [UART_RECEIVED, UART_SENT, UART_PAUSED] = [1 << 4, 1 << 5, 1 << 6];
const UART_LEVEL = 4; // bytes in a FIFO at which MicroPython has it interrupt
const BREAKPOINT_AND_RETURN = 0x4770be00;
const BUSY_WAIT_CYCLES = 150; // reads of the timer that lie closer are a loop that only waits
const BUSY_WAIT_SKIP = 2000; // nanoseconds that each further turn of that loop is taken to last

console.warn = () => {}; // rp2040js complains of every register that it does not model

let chip, poweredAt, resetWanted, usbRead, idleAt, timerReadAt, timerReadBy, adc, out;
let hasSetPin = false;
let quickReads = 0;
let skip = 0; // nanoseconds that the instruction in hand takes beyond its cycles
const toUsb = [];
const toUart = [];
const now = () => (poweredAt + chip.clock.nanos) / 1000;

function powerOn() {
  poweredAt = chip ? 1000 * now() : 0;
  chip = new RP2040();
  chip.logger = { debug() {}, info() {}, warn() {}, error() {} };
  chip.loadBootrom(rom);
  chip.flash.set(fs.readFileSync(flashPath));
  chip.core.PC = FLASH_START;
  resetWanted = false;
  idleAt = timerReadAt = 0;
  // rp2040js has no reset of its own, and would raise an expired watchdog's alarm for ever.
  chip.peripherals[WATCHDOG].onWatchdogTrigger = () => {
    chip.peripherals[WATCHDOG].alarm.enable = false;
    resetWanted = true;
  };
  addFlashCache(chip.core, (cycles) => {
    chip.core.cycles += cycles;
    skip += CYCLE_NANOS * cycles;
  });
  replaceFlashRoutines();
  connectUsb();
  connectUart();
  watchPins();
  watchTimer();
}

// The ROM's routines talk to a flash chip, which rp2040js does not model.
function replaceFlashRoutines() {
  const store = (offset, count) => fs.writeSync(flashFile, chip.flash, offset, count, offset);
  const routines = {
    RE(offset, count) {
      chip.flash.fill(0xff, offset, offset + count);
      store(offset, count);
    },
    RP(offset, source, count) {
      for (let i = 0; i < count; i++) chip.flash[offset + i] &= chip.readUint8(source + i);
      store(offset, count);
    },
    IF() {},
    EX() {},
    FC() {},
    CX() {},
  };
  const byAddress = new Map();
  const bytes = Buffer.from(chip.bootrom.buffer);
  for (let entry = bytes.readUInt16LE(0x14); bytes.readUInt16LE(entry); entry += 4) {
    const routine = routines[bytes.toString("latin1", entry, entry + 2)];
    const address = bytes.readUInt16LE(entry + 2) & ~1;
    if (routine) {
      bytes.writeUInt32LE(BREAKPOINT_AND_RETURN, address);
      byAddress.set(address + 2, routine);
    }
  }
  chip.onBreak = () => {
    const routine = byAddress.get(chip.core.PC);
    if (!routine) throw new Error(`the chip halted at 0x${chip.core.PC.toString(16)}`);
    routine(...chip.core.registers);
  };
}

function connectUsb() {
  const cdc = new USBCDC(chip.usbCtrl);
  cdc.onSerialData = (data) => out.usb.push(...data);
  // rp2040js answers a read at once, with nothing if need be, and so never lets the chip rest.
  usbRead = null;
  chip.usbCtrl.onEndpointRead = (endpoint, size) => {
    if (endpoint === cdc.outEndpoint) usbRead = { endpoint, size };
    feedUsb();
  };
}

function feedUsb() {
  if (usbRead && toUsb.length) {
    const { endpoint, size } = usbRead;
    usbRead = null;
    chip.usbCtrl.endpointReadDone(endpoint, Uint8Array.from(toUsb.splice(0, size)));
  }
}

// rp2040js interrupts at every byte. The chip does so at a level of each FIFO, and once the line
// has paused for 32 bits.
function connectUart() {
  const uart = chip.uart[0];
  const bitNanos = () => 1e9 / uart.baudRate;
  const raise = (cause) => {
    uart.interruptStatus |= cause;
    uart.checkInterrupts();
  };
  uart.checkInterrupts = () =>
    chip.setInterrupt(uart.irq, !!(uart.interruptStatus & uart.interruptMask));

  const drained = chip.clock.createAlarm(() => raise(UART_SENT));
  let sentAt = 0;
  uart.onByte = (byte) => {
    out.uart.push([now(), byte]);
    sentAt = Math.max(sentAt, chip.clock.nanos) + 10 * bitNanos();
    const toLevel = sentAt - chip.clock.nanos - 10 * (UART_LEVEL + 1) * bitNanos();
    if (toLevel > 0) drained.schedule(toLevel);
  };

  const paused = chip.clock.createAlarm(() => uart.rxFIFO.empty || raise(UART_PAUSED));
  uart.feedByte = (byte) => {
    uart.rxFIFO.push(byte); // a full one drops it
    paused.schedule(32 * bitNanos());
    if (uart.rxFIFO.itemCount >= UART_LEVEL) raise(UART_RECEIVED);
  };
  const read = uart.readUint32.bind(uart);
  uart.readUint32 = (offset) => {
    if (offset !== UART_DATA) return read(offset);
    quickReads = 0;
    const byte = uart.rxFIFO.pull();
    if (uart.rxFIFO.itemCount < UART_LEVEL) uart.interruptStatus &= ~UART_RECEIVED;
    if (uart.rxFIFO.empty) uart.interruptStatus &= ~UART_PAUSED;
    uart.checkInterrupts();
    return byte;
  };
}

// A level is 0 or 1, or a share of the time for a pin under PWM.
function watchPins() {
  chip.adc.channelValues = adc;
  const convert = chip.adc.onADCRead;
  chip.adc.onADCRead = (channel) => {
    out.sampled.push([now(), channel]);
    convert(channel);
  };
  chip.gpio.forEach((pin, number) =>
    pin.addListener((state) => setPin(number, +(state === GPIOPinState.High))),
  );
  for (const channel of chip.pwm.channels) {
    channel.setA = channel.setB = () => {};
    const write = channel.writeRegister.bind(channel);
    channel.writeRegister = (offset, value) => {
      write(offset, value);
      if (offset !== PWM_COMPARE) return;
      for (const pin of [channel.pinA1, channel.pinB1, channel.pinA2, channel.pinB2]) {
        const compare = pin & 1 ? value >>> 16 : value & 0xffff;
        if (chip.gpio[pin]?.functionSelect === 4) {
          setPin(pin, compare / (channel.top + 1));
        }
      }
    };
  }
}

function setPin(pin, level) {
  out.pins.push([now(), pin, level]);
  hasSetPin = true;
}

// Work is what lies between two rests: sleeps, or turns of a loop that only watches the timer.
function rest() {
  const cycles = chip.core.cycles - idleAt;
  if (cycles >= BUSY_WAIT_CYCLES) {
    out.work.push(cycles);
    out.acted.push(hasSetPin);
  }
  hasSetPin = false;
  idleAt = chip.core.cycles;
}

function watchTimer() {
  const timer = chip.peripherals[TIMER];
  const read = timer.readUint32.bind(timer);
  timer.readUint32 = (offset) => {
    if (offset === TIMER_LOW_WORD) {
      const { cycles, PC } = chip.core;
      quickReads = PC === timerReadBy && cycles - timerReadAt < BUSY_WAIT_CYCLES ? quickReads + 1 : 0;
      if (quickReads > 1) {
        rest();
        skip += BUSY_WAIT_SKIP;
      }
      [timerReadAt, timerReadBy] = [cycles, PC];
    }
    return read(offset);
  };
}

function runUntil(end, untilUsb) {
  const { core, clock } = chip;
  const nanos = 1000 * end - poweredAt;
  while (clock.nanos < nanos && !resetWanted && !(untilUsb && out.usb.length)) {
    if (core.waiting) {
      rest();
      clock.tick(Math.min(clock.nextAlarm ? clock.nanosToNextAlarm : Infinity, nanos - clock.nanos));
    } else {
      const cycles = core.executeInstruction();
      clock.tick(CYCLE_NANOS * cycles + skip);
      skip = 0;
    }
  }
  if (resetWanted) {
    powerOn();
    runUntil(end, untilUsb);
  }
}

function advance(request) {
  out = { usb: [], uart: [], pins: [], sampled: [], work: [], acted: [] };
  adc = Object.assign(adc ?? [0, 0, 0, 0, 0], request.adc);
  if (!chip) powerOn();
  toUsb.push(...Buffer.from(request.usb, "hex"));
  toUart.push(...request.uart);
  feedUsb();
  while (toUart.length && toUart[0][0] < request.until) {
    const [time, byte] = toUart.shift();
    runUntil(time, false);
    if (chip.uart[0].enabled) chip.uart[0].feedByte(byte);
  }
  runUntil(request.until, request.until_usb);
  return { ...out, now: now(), usb: Buffer.from(out.usb).toString("hex") };
}

readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => console.log(JSON.stringify(advance(JSON.parse(line)))));
