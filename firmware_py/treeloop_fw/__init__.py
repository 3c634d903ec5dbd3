"""Everything that runs on a board. It depends on nothing but MicroPython or CPython."""
