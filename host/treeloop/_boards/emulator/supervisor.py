# mypy: ignore-errors
"""Make MicroPython's unix port behave as a board. Runs on MicroPython, never on the host.

The unix port's own REPL needs a terminal that rewrites bytes, and exits where a board resets.
This one boots from the board's folder, speaks the friendly, raw and raw-paste protocols, and
reports to chip.py the interrupt character and each wish for a reset.
"""

import builtins
import io
import os
import select
import sys
import time

import machine
import micropython
import vfs

TERMINAL, ROOT, BOOT_KIND, NATIVE, PASTE_WINDOW, READ_TICK_US = sys.argv[1:]
CTRL_A, CTRL_B, CTRL_C, CTRL_D, CTRL_E = b"\x01", b"\x02", b"\x03", b"\x04", b"\x05"
TICKS_MASK = (1 << 30) - 1
HALF_TICKS = 1 << 29
TICKS_OFFSET = -time.ticks_us() - 2_000_000  # ticks_us wraps 2 s after boot, not 18 minutes
ARCHITECTURE_BITS = 15 << 10
GET_FILENO = 10  # a stream's ioctl

reports = open(TERMINAL, "r+b")  # noqa: SIM115  (open for the life of the process)
report = bytearray(2)
read = sys.stdin.buffer.read
write = sys.stdout.buffer.write
plain_print = print
user_globals = {"__name__": "__main__"}


def kbd_intr(char):
    report[0] = 78 if char < 0 else 73  # "N"one or "I"nterrupt; bytes would allocate
    report[1] = char & 255
    reports.write(report)


def reset(kind=b"h"):
    reports.write(b"R" + kind)
    while True:
        time.sleep(1)


def soft_reset(raw):
    write(b"MPY: soft reboot\r\n")
    reset(b"r" if raw else b"f")


class Copy:
    """A copy of a built-in object, some of whose attributes are replaced."""

    def __init__(self, original, **replaced):
        for name in dir(original):
            if name == "__name__" or not name.startswith("__"):
                setattr(self, name, getattr(original, name))
        for name, value in replaced.items():
            setattr(self, name, value)


class TextOutput(io.IOBase):
    """A board's text stream turns LF into CR LF."""

    buffer = sys.stdout.buffer

    def write(self, text):
        write((text.encode() if isinstance(text, str) else bytes(text)).replace(b"\n", b"\r\n"))
        return len(text)


console = TextOutput()


class TickedInput(io.IOBase):
    """An ESP32's stdin on a UART: a read that has to wait sleeps until the system's next tick."""

    def __init__(self):
        self.buffer = self
        self.poller = select.poll()
        self.poller.register(sys.stdin, select.POLLIN)

    def ioctl(self, request, flags):
        return 0 if request == GET_FILENO else -1  # so a poll goes straight to the real stdin

    def read(self, count):
        data, tick = b"", int(READ_TICK_US)
        while len(data) < count:
            while not self.poller.poll(0):
                time.sleep_us(tick - time.ticks_us() % tick)
            data += read(1)
        return data

    def readinto(self, block, count=None):
        data = self.read(count or len(block))
        block[: len(data)] = data
        return len(data)


def board_print(*values, file=console, **options):
    plain_print(*values, file=file, **options)


def repl_print(value):
    if value is not None:
        board_print(repr(value))
        user_globals["_"] = value


def become_a_board():
    vfs.umount("/")
    vfs.mount(vfs.VfsPosix(ROOT), "/")
    os.chdir("/")
    sys.path[:] = ["", ".frozen", "/lib"]
    sys.argv.clear()
    implementation = sys.implementation
    if NATIVE == "0":
        implementation = Copy(implementation, _mpy=implementation._mpy & ~ARCHITECTURE_BITS)
    sys.modules["sys"] = Copy(
        sys,
        implementation=implementation,
        stdout=console,
        stderr=console,
        print_exception=lambda error, file=console: sys.print_exception(error, file),
    )
    if int(READ_TICK_US):
        sys.modules["sys"].platform, sys.modules["sys"].stdin = "esp32", TickedInput()
    sys.modules["micropython"] = Copy(micropython, kbd_intr=kbd_intr)
    sys.modules["machine"] = Copy(machine, reset=reset)
    sys.modules["time"] = Copy(
        time,
        ticks_us=lambda: (time.ticks_us() + TICKS_OFFSET) & TICKS_MASK,
        ticks_ms=lambda: time.ticks_ms() & TICKS_MASK,
        ticks_add=lambda ticks, delta: (ticks + delta) & TICKS_MASK,
        ticks_diff=lambda new, old: ((new - old + HALF_TICKS) & TICKS_MASK) - HALF_TICKS,
    )
    builtins.print = board_print
    builtins.__repl_print__ = repl_print


def execute(source, name="<stdin>", mode="exec", acknowledgement=b""):
    """Run the user's code with Ctrl-C armed; return the exception that ended it, if any."""
    try:
        kbd_intr(3)
        write(acknowledgement)
        exec(compile(source, name, mode), user_globals)
    except BaseException as error:
        return error
    finally:
        if name == "<stdin>":  # a gap between boot.py and main.py would let a Ctrl-C slip by
            kbd_intr(-1)
        micropython.heap_lock()  # the REPL must get its heap back, however deep the lock
        while micropython.heap_unlock():
            pass


def show(error):
    """Print a traceback, without this file's frames."""
    if error is not None and not isinstance(error, SystemExit):
        text = io.StringIO()
        sys.print_exception(error, text)
        lines = text.getvalue().split("\n")
        console.write("\n".join(line for line in lines if __file__ not in line))


def run_friendly(source, name="<stdin>", mode="exec"):
    error = execute(source, name, mode)
    show(error)
    if isinstance(error, SystemExit):
        soft_reset(raw=BOOT_KIND == "raw" and name == "boot.py")
    return error is None


def run_file(name):
    try:
        with open(name, "rb") as file:
            source = file.read()
    except OSError:
        return True
    return run_friendly(source, name)


def run_raw(source, acknowledgement):
    error = execute(bytes(source), acknowledgement=acknowledgement)
    write(CTRL_D)
    show(error)
    write(CTRL_D)
    if isinstance(error, SystemExit):
        soft_reset(raw=True)


def next_byte():
    return read(1) or sys.exit()


def raw_paste():
    window = int(PASTE_WINDOW)
    write(b"R\x01" + window.to_bytes(2, "little"))
    source = bytearray()
    while (byte := next_byte()) not in (CTRL_C, CTRL_D):
        source.extend(byte)
        if len(source) % window == 0:
            write(CTRL_A)
    run_raw(source if byte == CTRL_D else b"raise KeyboardInterrupt", CTRL_D)


def raw_repl():
    """Serve until Ctrl-A or Ctrl-B; return the REPL that is to follow."""
    write(b"raw REPL; CTRL-B to exit\r\n>")
    line = bytearray()
    while True:
        byte = next_byte()
        if byte == CTRL_A and line == CTRL_E + b"A":
            raw_paste()
            write(b">")
        elif byte == CTRL_A:
            return raw_repl
        elif byte == CTRL_B:
            write(b"\r\n")
            return friendly_repl
        elif byte == CTRL_D and line:
            run_raw(line, b"OK")
            write(b">")
        elif byte == CTRL_D:
            write(b"OK\r\n")
            soft_reset(raw=True)
        elif byte != CTRL_C:
            line.extend(byte)
            continue
        line = bytearray()


def paste():
    write(b"\r\npaste mode; Ctrl-C to cancel, Ctrl-D to finish\r\n=== ")
    source = b""
    while (byte := next_byte()) not in (CTRL_C, CTRL_D):
        source += byte
        write(b"\r\n=== " if byte == b"\r" else byte)
    write(b"\r\n")
    if byte == CTRL_D:
        run_friendly(source)


def is_unfinished(source):
    """Whether a statement needs more lines. An empty line ends any statement."""
    if source.endswith(b"\n"):
        return False
    brackets = sum(
        source.count(pair[:1]) - source.count(pair[1:]) for pair in (b"()", b"[]", b"{}")
    )
    opens_block = source.startswith(b"@") or b":\n" in source + b"\n"
    return brackets > 0 or opens_block or source.endswith(b"\\")


def friendly_repl():
    """Serve until Ctrl-A or Ctrl-B; return the REPL that is to follow."""
    board_print(sys.version.split("; ")[-1] + "; treeloop stand-in")
    write(b'Type "help()" for more information.\r\n>>> ')
    source = b""
    while True:
        byte = next_byte()
        if byte in (CTRL_A, CTRL_B) and not source:
            write(b"\r\n")
            return raw_repl if byte == CTRL_A else friendly_repl
        if byte == CTRL_D and not source:
            write(b"\r\n")
            soft_reset(raw=False)
        elif byte == CTRL_E and not source:
            paste()
        elif byte == CTRL_C:
            write(b"\r\n")
        elif byte == b"\r" and not is_unfinished(source):
            write(b"\r\n")
            if source.strip():
                run_friendly(source, mode="single")
        else:
            source = edit(source, byte)
            continue
        source = b""
        write(b">>> ")


def edit(source, byte):
    """Echo a typed byte, and return the statement as it now stands."""
    if byte == b"\r":
        write(b"\r\n... ")
        return source + b"\n"
    if byte in (b"\x08", b"\x7f") and source and not source.endswith(b"\n"):
        write(b"\x08 \x08")
        return source[:-1]
    if b" " <= byte <= b"~":
        write(byte)
        return source + byte
    return source


def main():
    become_a_board()
    repl = raw_repl if BOOT_KIND == "raw" else friendly_repl
    booted = False
    while True:
        try:
            if not booted:
                booted = True
                if run_file("boot.py") and BOOT_KIND != "raw":
                    run_file("main.py")
            kbd_intr(-1)
            repl = repl()
        except KeyboardInterrupt:  # it was on its way when the user's code ended
            pass


main()
