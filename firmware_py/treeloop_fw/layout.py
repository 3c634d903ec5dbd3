"""The map of an arena, the one array of words that is a node's whole memory.

    variables | settings | tables | buffers

The host writes settings and tables, and nothing changes them afterwards. Variables and buffers
are zero at power-on. A setting named `..._AT` holds the offset of a table or buffer.
"""

MAX_OUTPUTS = 4
MAX_INPUTS = 4
MAX_CODE_WORDS = 5

ARENA_WORDS = 0

# A step passes through stages in turn. Each of these counts the newest steps that are not through.
FIRST_VARIABLE = 1
UNOPENED = FIRST_VARIABLE  # the decoder has not looked at their bits
UNDECODED = UNOPENED + 1
UNFILTERED = UNDECODED + 1  # not in the checkpoint
UNREAD = UNFILTERED + 1  # their relock bits have not been read
UNPREDICTED = UNREAD + 1  # the forecast has yet to cross them
UNUSED = UNPREDICTED + 1  # their samples are not in the estimate that sets the input

NOW = UNUSED + 1  # this step's place in the history
WORK = NOW + 1  # what is left of this step's budget
HEAD = WORK + 1  # where the next codeword starts among the sums
OVERFLOWED = HEAD + 1
FILTERING = OVERFLOWED + 1  # the checkpoint follows the plant
MOVED = FILTERING + 1  # the checkpoint is newer than the last forecast
CURRENT = MOVED + 1  # so does the estimate
STAGE = CURRENT + 1  # offset of the filter's row in the schedule
DOUBT = STAGE + 1  # spare equations that must still agree before the lock is claimed

OLDEST = DOUBT + 1  # index of the oldest unknown bit
WIDTH = OLDEST + 1  # words of each row that are in use
FREE = WIDTH + 1  # at least as many as there are free unknowns
BITS_LEFT = FREE + 1  # coded bits of the open step still to be absorbed
# An equation takes two passes over the unknowns, which the budget may interrupt.
PASS_LEFT = BITS_LEFT + 1  # messages
PASS_ROW = PASS_LEFT + 1
PASS_WORD = PASS_ROW + 1  # the coded bit in the first pass, and the pivot in the second
PASS_BIT = PASS_WORD + 1
ELIMINATING = PASS_BIT + 1
BLIND = ELIMINATING + 1  # steps to open without their equations
UNCHECKABLE = BLIND + 1  # steps whose codewords depend on messages that were never decoded

# What the application writes before a step and reads after it.
DELAY = UNCHECKABLE + 1
LOCKED = DELAY + 1
FAULT = LOCKED + 1  # why the lock was last lost
INPUT = FAULT + 1
NEXT_INPUT = INPUT + MAX_INPUTS
SAMPLE = NEXT_INPUT + MAX_INPUTS
CODEWORD = SAMPLE + MAX_OUTPUTS
RECEIVED = CODEWORD + MAX_CODE_WORDS

FRAME_LENGTH = RECEIVED + MAX_CODE_WORDS
FRAME_SENT = FRAME_LENGTH + 1
FRAME_STEPS = FRAME_SENT + 1  # steps since the last flag
FLAG_SEEN = FRAME_STEPS + 1
ONES = FLAG_SEEN + 1  # length of the current run of ones
CLEAN = ONES + 1  # messages read since the last fault
AWAKE = CLEAN + 1  # steps since power-on, counted only as far as they matter
ANCHORED = AWAKE + 1  # samples to come whose bins a frame has given outright

FIRST_SETTING = ANCHORED + 1
FINGERPRINT = FIRST_SETTING
FIRST_BUFFER = FINGERPRINT + 1
UNITS_AT = FIRST_BUFFER + 1  # outputs, then inputs: each a float32 in two halves

PERIOD_US = UNITS_AT + 1  # 0 if the scenario has no dt
PACKET_BITS = PERIOD_US + 1

CODED_BITS = PACKET_BITS + 1  # n
MESSAGE_BITS = CODED_BITS + 1  # k
WINDOW = MESSAGE_BITS + 1
CODE_WORDS = WINDOW + 1
CHUNK_BITS = CODE_WORDS + 1  # message bits that index one table of the generator
GENERATOR_AT = CHUNK_BITS + 1
COLUMNS_AT = GENERATOR_AT + 1  # for each message bit, the offset of its column of the generator
SUMS_AT = COLUMNS_AT + 1
ROWS_AT = SUMS_AT + 1
ROW_WORDS = ROWS_AT + 1
EQUATION_AT = ROW_WORDS + 1
PIVOTS_AT = EQUATION_AT + 1

HISTORY_AT = PIVOTS_AT + 1
HISTORY_STEPS = HISTORY_AT + 1  # a power of two
RECORD_WORDS = HISTORY_STEPS + 1
# A record starts with the step's codeword; these are the offsets of its other fields.
MASK_FIELD = RECORD_WORDS + 1
MESSAGE_FIELD = MASK_FIELD + 1
INPUT_FIELD = MESSAGE_FIELD + 1  # the input that led up to the step
BINS_FIELD = INPUT_FIELD + 1

STATES = BINS_FIELD + 1
INPUTS = STATES + 1
OUTPUTS = INPUTS + 1
TRACKING = OUTPUTS + 1
CUBOID = TRACKING + 1
SENSORS_AT = CUBOID + 1
SCHEDULE_AT = SENSORS_AT + 1
STEADY_STAGE = SCHEDULE_AT + 1  # offset of the schedule's last row
DYNAMICS_AT = STEADY_STAGE + 1  # [A B]
OUTPUT_MAP_AT = DYNAMICS_AT + 1  # C
FEEDBACK_AT = OUTPUT_MAP_AT + 1  # -K
INPUT_LIMITS_AT = FEEDBACK_AT + 1
SPREAD_AT = INPUT_LIMITS_AT + 1  # |A|
GROWTH_AT = SPREAD_AT + 1  # what noise and rounding add to the cuboid's radius in a step
FIRST_RADIUS_AT = GROWTH_AT + 1
SENSOR_NOISE = FIRST_RADIUS_AT + 1
RADIUS_AT = SENSOR_NOISE + 1
CHECKPOINT_AT = RADIUS_AT + 1
FORECAST_AT = CHECKPOINT_AT + 1
ESTIMATE_AT = FORECAST_AT + 1
PREVIEW_AT = ESTIMATE_AT + 1
EXPECTED_AT = PREVIEW_AT + 1
SCRATCH_AT = EXPECTED_AT + 1
MESSAGE_AT = SCRATCH_AT + 1

LOOP_DELAY = MESSAGE_AT + 1
WHILE_UNLOCKED = LOOP_DELAY + 1
BUDGET = WHILE_UNLOCKED + 1
PRICE_OF_SHORTCUT = BUDGET + 1
PRICE_OF_OPENING = PRICE_OF_SHORTCUT + 1
PRICE_OF_RELEASE = PRICE_OF_OPENING + 1
PRICE_OF_FILTERING = PRICE_OF_RELEASE + 1
PRICE_OF_FORECAST = PRICE_OF_FILTERING + 1
PRICE_OF_READING = PRICE_OF_FORECAST + 1
PRICE_OF_FRAME = PRICE_OF_READING + 1

RELOCK = PRICE_OF_FRAME + 1  # message bits that carry frames; 0 without relock
RELOCK_START = RELOCK + 1  # the first of them
SHARED_START = RELOCK_START + 1  # the first samples are sure to unwrap rightly
SNAPSHOT_STEPS = SHARED_START + 1
PAYLOAD_BITS = SNAPSHOT_STEPS + 1  # at most, before stuffing
DIGITS_AT = PAYLOAD_BITS + 1
FRAME_AT = DIGITS_AT + 1

FIRST_TABLE = FRAME_AT + 1

# An entry of the sensors' table.
FIELD_START = 0  # the index's place in the message
FIELD_BITS = 1
BIN_SHIFT = 2  # a lattice bin is 2**BIN_SHIFT counts wide
SENSOR_WORDS = 3

# A row of the schedule. The filter moves down a row each step, and stays on the last.
GAIN = 0  # offset of [I L]
BIN_WIDTH = 1  # for each output, under tracking
REACH = BIN_WIDTH + MAX_OUTPUTS  # for each output, the largest innovation that noise can cause
STAGE_WORDS = REACH + MAX_OUTPUTS

# Values of WHILE_UNLOCKED.
OUTPUT_ZERO = 0
OUTPUT_HELD = 1
OUTPUT_ESTIMATED = 2

# Values of FAULT.
NO_FAULT = 0
LEFT_WINDOW = 1
CONTRADICTION = 2
OVERFLOW = 3
BEYOND_NOISE = 4
WRONG_BIN = 5
OVERRUN = 6
