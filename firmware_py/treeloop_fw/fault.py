"""Why the lock was last lost: the values of `ControllerLoop.fault`, the same in every release."""

NONE = 0  # the lock has not been lost
LEFT_WINDOW = 1  # a message left the window undecoded
CONTRADICTION = 2  # the received bits contradicted each other
OVERFLOW = 3  # a number overflowed
BEYOND_NOISE = 4  # a sample lay beyond the noise bounds
WRONG_BIN = 5  # a snapshot disagreed with the estimate
OVERRUN = 6  # the work budget left the estimate more than a window behind
STALE = 7  # an absolute sample has not come for `controller.patience` steps
OUT_OF_RANGE = 8  # an output lay beyond the range of its absolute samples
