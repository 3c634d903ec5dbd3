"""Between the loop and a rig: its timing, its guard, its recorder and an RP2040's registers."""
