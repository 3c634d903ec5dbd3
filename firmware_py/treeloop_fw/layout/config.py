"""Offsets of the settings, which the host writes. One named `..._AT` holds another offset."""

from treeloop_fw.layout import state

ARENA_WORDS = 0

FIRST_SETTING = state.END
FINGERPRINT = FIRST_SETTING
LINK_PRINT = FINGERPRINT + 1  # the fingerprint of what both ends of a link must share
FIRST_BUFFER = LINK_PRINT + 1
UNITS_AT = FIRST_BUFFER + 1  # for outputs, then inputs: the unit and the trim, float32s in halves

PERIOD_US = UNITS_AT + 1  # 0 if the scenario has no dt
PACKET_BITS = PERIOD_US + 1
LEAN = PACKET_BITS + 1  # packets are of format 2
KEYED = LEAN + 1
BAUD = KEYED + 1  # 0 if the scenario names none

# Mending. All are 0 in a controller that drops damaged packets.
MEND_TRIES = BAUD + 1  # the most packets that one period may try to mend
MEND_BITS = MEND_TRIES + 1
MEND_BYTES = MEND_BITS + 1
SYNDROMES_AT = MEND_BYTES + 1  # what each bit of a payload adds to its CRC
SCRAPS_AT = SYNDROMES_AT + 1  # a packet's bytes to spare, and then those that were in no sound one

# The steps by which a packet misses its turn. Both are 0 on a link that is not late.
LEAST_LATE = SCRAPS_AT + 1
MOST_LATE = LEAST_LATE + 1
HAS_LATENCY = MOST_LATE + 1  # one is stated, even if it makes no packet a step late
LATE_ROOM = HAS_LATENCY + 1  # from the least latency until the next input, in 1/256 period

CODED_BITS = LATE_ROOM + 1  # n
MESSAGE_BITS = CODED_BITS + 1  # k
CODE_MEMORY = MESSAGE_BITS + 1  # the steps whose codewords a message enters
WINDOW = CODE_MEMORY + 1  # the steps in which it can be learnt: for a decoder, MOST_LATE more
CODE_WORDS = WINDOW + 1
CHUNK_BITS = CODE_WORDS + 1  # message bits that index one table of the generator
GENERATOR_AT = CHUNK_BITS + 1
COLUMNS_AT = GENERATOR_AT + 1  # for each message bit, the offset of its column of the generator
COPIES_AT = COLUMNS_AT + 1  # in place of a generator, if every coded bit copies a message bit
COPY_COUNT = COPIES_AT + 1
SUMS_AT = COPY_COUNT + 1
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
KNOWN_FIELD = BINS_FIELD + 1  # masks of the absolute samples, then the message bits, that are known
PENDING_FIELD = KNOWN_FIELD + 1  # the mask of the bits that the decoder has yet to absorb
LATENESS_FIELD = PENDING_FIELD + 1  # how late each packet was, for the flight recorder
LATENESS_WORDS = LATENESS_FIELD + 1

STATES = LATENESS_WORDS + 1
INPUTS = STATES + 1
OUTPUTS = INPUTS + 1
TRACKING = OUTPUTS + 1
CUBOID = TRACKING + 1
ABSOLUTE = CUBOID + 1
SENSORS_AT = ABSOLUTE + 1
SPACINGS_AT = SENSORS_AT + 1
# Masks of the outputs that the controller reads itself, that may have no reading, and that wrap.
LOCAL = SPACINGS_AT + 1
NO_READINGS = LOCAL + 1
WRAPS = NO_READINGS + 1
GLITCHES = WRAPS + 1  # each output's glitches are counted by themselves
HABITS_AT = GLITCHES + 1
TRACKED_AT = HABITS_AT + 1  # each set-point's output, if any output wraps
RULES_AT = TRACKED_AT + 1  # 0 unless the sensors are mixed
OLDEST_AGE = RULES_AT + 1  # an output's age is counted to one more than this
TIMED = OLDEST_AGE + 1  # the gap filter's rows may last for several steps
SETTLED_END = TIMED + 1  # offset of the first row after its steady ones
SCHEDULE_AT = SETTLED_END + 1
STEADY_STAGE = SCHEDULE_AT + 1  # offset of the schedule's last row
STAGE_WORDS = STEADY_STAGE + 1
DYNAMICS_AT = STAGE_WORDS + 1  # [A B]
OUTPUT_MAP_AT = DYNAMICS_AT + 1  # C
FEEDBACK_AT = OUTPUT_MAP_AT + 1  # [-K N]
INPUT_LIMITS_AT = FEEDBACK_AT + 1  # the highest inputs, then the lowest
SAFE_INPUTS_AT = INPUT_LIMITS_AT + 1
SETPOINTS = SAFE_INPUTS_AT + 1
SETPOINT_LIMITS_AT = SETPOINTS + 1
SPREAD_AT = SETPOINT_LIMITS_AT + 1  # |A|
GROWTH_AT = SPREAD_AT + 1  # what noise and rounding add to the cuboid's radius in a step
FIRST_RADIUS_AT = GROWTH_AT + 1
SENSOR_NOISE = FIRST_RADIUS_AT + 1
RADIUS_AT = SENSOR_NOISE + 1
NOTES_FIELD = RADIUS_AT + 1  # where the gap filter's notes follow a checkpoint or a forecast
NOTES_END = NOTES_FIELD + 1
CHECKPOINT_AT = NOTES_END + 1
FORECAST_AT = CHECKPOINT_AT + 1
ESTIMATE_AT = FORECAST_AT + 1
PREVIEW_AT = ESTIMATE_AT + 1
EXPECTED_AT = PREVIEW_AT + 1
SCRATCH_AT = EXPECTED_AT + 1
MESSAGE_AT = SCRATCH_AT + 1

PATIENCE = MESSAGE_AT + 1  # the most steps without a sample that can keep the lock
SILENCE = PATIENCE + 1  # the same for the link's samples, while local ones come
REJOINS = SILENCE + 1  # the controller can join a running stream, so a lost lock comes back
LOOP_DELAY = REJOINS + 1
WHILE_UNLOCKED = LOOP_DELAY + 1
BUDGET = WHILE_UNLOCKED + 1
PRICE_OF_SHORTCUT = BUDGET + 1
PRICE_OF_OPENING = PRICE_OF_SHORTCUT + 1
PRICE_OF_RELEASE = PRICE_OF_OPENING + 1
PRICE_OF_COLLECTING = PRICE_OF_RELEASE + 1
PRICE_OF_FILTERING = PRICE_OF_COLLECTING + 1
PRICE_OF_FORECAST = PRICE_OF_FILTERING + 1
PRICE_OF_READING = PRICE_OF_FORECAST + 1
PRICE_OF_SNAPSHOT = PRICE_OF_READING + 1

RELOCK = PRICE_OF_SNAPSHOT + 1  # message bits that carry snapshots; 0 without relock
RELOCK_START = RELOCK + 1  # the first of them
SHARED_START = RELOCK_START + 1  # the first samples are sure to unwrap rightly
SNAPSHOT_STEPS = SHARED_START + 1
PAYLOAD_BITS = SNAPSHOT_STEPS + 1  # at most, before stuffing
DIGITS_AT = PAYLOAD_BITS + 1
SNAPSHOT_AT = DIGITS_AT + 1

FIRST_TABLE = SNAPSHOT_AT + 1

STEP_SHARE = 8  # a standalone step is left an eighth of a period

# Values of WHILE_UNLOCKED.
OUTPUT_SAFE = 0
OUTPUT_HELD = 1
OUTPUT_ESTIMATED = 2
