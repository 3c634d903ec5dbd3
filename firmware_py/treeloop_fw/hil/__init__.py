"""The server that a host drives over a serial port, for hardware-in-the-loop runs."""
