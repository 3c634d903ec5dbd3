"""An emulated Raspberry Pi Pico that runs stock MicroPython, for the benchmarks and the tests."""
