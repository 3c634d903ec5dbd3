"""Following an observer: which boot to believe, when each step is due, and what has arrived.

The state is one array `f`. It holds no absolute time, only the microseconds until the next step
is due, so the wrap of `ticks_us` never reaches it.
"""

from array import array

from treeloop_fw.arena import clear
from treeloop_fw.layout import CODE_WORDS, CODEWORD, LOOP_DELAY, RECEIVED, RELOCK, WINDOW
from treeloop_fw.packets import (
    BOOT_FIELD,
    CONFIGURATION_FIELD,
    FORMAT_FIELD,
    PACKET_FORMAT,
    PIECE_FIELD,
    STEP_FIELD,
    STEP_MASK,
    piece_count,
    steps_between,
    unpack_piece,
)
from treeloop_fw.subset import Words, kernel

CONFIGURATION = 0
PERIOD = 1
WAIT = 2  # from a step's earliest packet until the step is due

BOOT = 3  # of the observer being followed; 0 before the first
JOINED = 4  # set when BOOT's stream is new, until the controller has been reset
STEP = 5  # the next to be closed
DUE = 6
BLIND_TIME = 7  # since the link was last read: a packet may be this much older than it looks
TRIM = 8  # what the observer's period exceeds ours by, in 1/256 microsecond
TRIM_LEFT = 9
NEWEST = 10  # the latest step heard
SILENT = 11  # steps closed since NEWEST moved

RIVAL = 12  # a stream that might replace the present one
RIVAL_STEP = 13
RIVAL_RUN = 14  # its steps heard, in rising order, since the present one was

# Counts of packets, and of streams joined.
ACCEPTED = 15
DUPLICATE = 16
LATE = 17
FOREIGN = 18
STALE = 19
MISSED_START = 20
JOINS = 21
COUNT_MASK = 0x1FFFFFFF

RETIRED = 22  # the boots followed before, newest first
RETIRED_BOOTS = 4

SLOTS = RETIRED + RETIRED_BOOTS  # for each step to come: its packets so far, then words and masks
SLOT_COUNT = 16

MOST_STEPS_LATE = 4  # a packet older than this belongs to the past, not to a slower clock
RUN_TO_JOIN = 3
RUN_TO_GO_BACK = 64


def new_follower(m: Words, configuration: int, period_us: int, wait_us: int) -> Words:
    f = array("i", bytes(4 * (SLOTS + SLOT_COUNT * (1 + 2 * m[CODE_WORDS]))))
    f[CONFIGURATION] = configuration
    f[PERIOD] = period_us
    f[WAIT] = wait_us
    return f


@kernel
def pass_time(f: Words, m: Words, elapsed: int) -> None:
    # After a stall of over a window there is nothing left to catch up with.
    longest = (m[WINDOW] + 2) * f[PERIOD]
    if elapsed < 0 or elapsed > longest:
        elapsed = longest
    f[BLIND_TIME] = elapsed
    f[DUE] -= elapsed
    if f[DUE] + longest < 0:
        f[DUE] = 0 - longest


@kernel
def accept(f: Words, m: Words, link: Words) -> None:
    """Judge the packet in `link`, learn the time from it, and file its bits."""
    verdict = judge(f, m, link)
    if verdict == ACCEPTED:
        step = link[STEP_FIELD]
        ahead = steps_between(step, f[STEP])
        if steps_between(step, f[NEWEST]) > 0:
            f[NEWEST] = step
            f[SILENT] = 0
            f[RIVAL_RUN] = 0
            follow_clock(f, ahead)
        slot = slot_of(m, step)
        if ahead < 0 or ahead >= SLOT_COUNT:
            verdict = LATE
        elif unpack_piece(link, m, f, slot + 1):
            f[slot] += 1
        else:
            verdict = DUPLICATE
    f[verdict] = (f[verdict] + 1) & COUNT_MASK


@kernel
def judge(f: Words, m: Words, link: Words) -> int:
    """Return ACCEPTED if the packet is of the stream to follow, which may be a new one."""
    if link[FORMAT_FIELD] != PACKET_FORMAT:
        return FOREIGN
    configuration = link[CONFIGURATION_FIELD]
    if configuration != f[CONFIGURATION] or link[PIECE_FIELD] >> 1 >= piece_count(m):
        return FOREIGN
    boot = link[BOOT_FIELD]
    step = link[STEP_FIELD]
    ahead = steps_between(step, f[STEP])
    if boot == f[BOOT] and ahead + MOST_STEPS_LATE >= 0 and ahead <= m[WINDOW]:
        return ACCEPTED
    young = 0
    if link[PIECE_FIELD] & 1 and step < m[WINDOW]:
        young = 1
    if f[BOOT]:
        count_rival(f, m, boot, step)
        # While the lock may still hold, only an observer that has just started can end it.
        if f[RIVAL_RUN] < run_needed(f, boot, ahead) or (young == 0 and f[SILENT] < m[WINDOW]):
            return STALE
    if young == 0 and m[RELOCK] == 0:
        return MISSED_START
    join(f, m, boot, step)
    if young:
        # Its first steps count as erased, which keeps the shared start.
        f[STEP] = 0
        f[DUE] -= step * f[PERIOD]
    return ACCEPTED


@kernel
def count_rival(f: Words, m: Words, boot: int, step: int) -> None:
    rise = steps_between(step, f[RIVAL_STEP])
    if boot != f[RIVAL] or rise > m[WINDOW] or rise + m[WINDOW] < 0:
        f[RIVAL] = boot
        f[RIVAL_RUN] = 0
        rise = 1
    if rise > 0 and f[RIVAL_RUN] < RUN_TO_GO_BACK:
        f[RIVAL_RUN] += 1
    if rise > 0:
        f[RIVAL_STEP] = step


@kernel
def run_needed(f: Words, boot: int, ahead: int) -> int:
    """Stragglers from the past can come in order, but only a live observer keeps it up."""
    if boot == f[BOOT] and ahead < 0:
        return RUN_TO_GO_BACK
    for i in range(RETIRED_BOOTS):
        if boot == f[RETIRED + i] and boot != f[BOOT]:
            return RUN_TO_GO_BACK
    return RUN_TO_JOIN


@kernel
def join(f: Words, m: Words, boot: int, step: int) -> None:
    if boot != f[BOOT]:
        for i in range(RETIRED_BOOTS - 1):
            place = RETIRED + RETIRED_BOOTS - 1 - i
            f[place] = f[place - 1]
        f[RETIRED] = f[BOOT]
    f[BOOT] = boot
    f[JOINED] = 1
    f[JOINS] = (f[JOINS] + 1) & COUNT_MASK
    f[STEP] = step
    f[NEWEST] = step
    f[DUE] = f[WAIT]
    f[SILENT] = 0
    f[RIVAL_RUN] = 0
    clear(f, SLOTS, SLOT_COUNT * (1 + 2 * m[CODE_WORDS]))


@kernel
def follow_clock(f: Words, ahead: int) -> None:
    """Steer by a step's first packet: a phase-locked loop on the earliest arrivals.

    A link can delay a packet but cannot hasten it. So an early one moves the phase at once, and a
    late one by an eighth. A 64th of each move goes into the period.
    """
    period = f[PERIOD]
    move = f[WAIT] - ahead * period - f[DUE]
    if move > 0:
        move -= f[BLIND_TIME]
        if move < 0:
            return
        if move > period >> 1:
            move = period >> 1
        move >>= 3
    f[DUE] += move
    if move + (period >> 1) < 0:
        return  # a jump in phase says nothing of the rate
    trim = f[TRIM] + 4 * move
    most = 8 * period  # 1/32 of the period
    if trim > most:
        trim = most
    elif trim + most < 0:
        trim = 0 - most
    f[TRIM] = trim


@kernel
def slot_of(m: Words, step: int) -> int:
    return SLOTS + (step & (SLOT_COUNT - 1)) * (1 + 2 * m[CODE_WORDS])


@kernel
def time_left(f: Words, m: Words) -> int:
    """Microseconds until the next step is to be closed; none or fewer if that is now."""
    if f[BOOT] == 0:
        return f[PERIOD]
    if m[LOOP_DELAY] == 0 and f[DUE] > 0:
        packets = f[slot_of(m, f[STEP])]
        if packets == piece_count(m):
            return 0
    return f[DUE]


@kernel
def close_step(f: Words, m: Words) -> None:
    """Hand what has arrived of the next step to the controller, and schedule the one after."""
    slot = slot_of(m, f[STEP])
    for word in range(m[CODE_WORDS]):
        m[CODEWORD + word] = f[slot + 1 + 2 * word]
        m[RECEIVED + word] = f[slot + 2 + 2 * word]
    clear(f, slot, 1 + 2 * m[CODE_WORDS])
    f[STEP] = (f[STEP] + 1) & STEP_MASK
    trim = f[TRIM]
    trim += f[TRIM_LEFT]
    f[TRIM_LEFT] = trim & 255
    f[DUE] += f[PERIOD] + (trim >> 8)
    if f[SILENT] <= m[WINDOW]:
        f[SILENT] += 1
    # Dragged along in a silence, so that the counter's wrap cannot make new steps look old.
    if steps_between(f[STEP], f[NEWEST]) > MOST_STEPS_LATE + 1:
        f[NEWEST] = (f[STEP] - MOST_STEPS_LATE - 1) & STEP_MASK
