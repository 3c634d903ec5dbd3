"""Offsets of the variables, which are zero at power-on."""

MAX_OUTPUTS = 12
MAX_INPUTS = 4
MAX_CODE_WORDS = 9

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
CURRENT = MOVED + 1  # the estimate follows the plant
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
UNCOLLECTED = UNCHECKABLE + 1  # open messages still to be searched for known samples

# What the application writes before a step and reads after it.
DELAY = UNCOLLECTED + 1
LOCKED = DELAY + 1
FAULT = LOCKED + 1  # why the lock was last lost
INPUT = FAULT + 1
NEXT_INPUT = INPUT + MAX_INPUTS
SETPOINT = NEXT_INPUT + MAX_INPUTS
SAMPLE = SETPOINT + MAX_INPUTS
CODEWORD = SAMPLE + MAX_OUTPUTS
RECEIVED = CODEWORD + MAX_CODE_WORDS

SNAPSHOT_LENGTH = RECEIVED + MAX_CODE_WORDS
SNAPSHOT_SENT = SNAPSHOT_LENGTH + 1
SINCE_FLAG = SNAPSHOT_SENT + 1  # steps since the last flag
FLAG_SEEN = SINCE_FLAG + 1
ONES = FLAG_SEEN + 1  # length of the current run of ones
CLEAN = ONES + 1  # messages read since the last fault
AWAKE = CLEAN + 1  # steps since power-on, counted only as far as they matter
ANCHORED = AWAKE + 1  # samples to come whose bins a snapshot has given outright

# On a late link. The first three count the newest steps.
UNHEARD = ANCHORED + 1  # nothing has come of them so far, so there is no use in opening them
FILEABLE = UNHEARD + 1  # late bits of theirs are of use
UNREVISITED = FILEABLE + 1  # they may have had late bits since they were opened
BEHIND = UNREVISITED + 1  # how much older the step being absorbed is than the newest open one

END = BEHIND + 1
