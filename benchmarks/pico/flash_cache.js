// The RP2040's flash cache, which rp2040js lacks: 16 kB, two-way, in lines of 8 bytes.
// A miss takes 8 + 4 + 16 clocks of the flash, which runs at half the processor's speed.
const MISS_CYCLES = 56;
const SETS = 1024;
const CACHED_FLASH = 0x10; // an address's top byte

// Makes the core's fetches and loads go through a cache. `wait(cycles)` is called at each miss.
exports.addFlashCache = (core, wait) => {
  const newer = new Int32Array(SETS);
  const older = new Int32Array(SETS);
  for (const name of ["readUint8", "readUint16", "readUint32"]) {
    const read = core.rp2040[name].bind(core.rp2040);
    core[name] = (address) => {
      const line = address >>> 3;
      const set = line & (SETS - 1);
      if (address >>> 24 === CACHED_FLASH && newer[set] !== line) {
        if (older[set] !== line) wait(MISS_CYCLES);
        older[set] = newer[set];
        newer[set] = line;
      }
      return read(address);
    };
  }
};
