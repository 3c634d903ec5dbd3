"""Lowering the firmware to viper and Cython. The build runs it, so it needs no library."""
