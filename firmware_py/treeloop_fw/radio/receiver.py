"""Receiving a stream: which observer to believe, and what has arrived of the steps to come."""

from array import array

from treeloop_fw.arena import clear
from treeloop_fw.layout import config, state
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.clock_recovery import follow_clock, schedule_next_step
from treeloop_fw.radio.packets import next_packet, piece_count, steps_between, unpack_piece
from treeloop_fw.subset import Bytes, Words, kernel

MOST_STEPS_LATE = 4  # a packet older than this belongs to the past, not to a slower clock
RUN_TO_JOIN = 3
RUN_TO_GO_BACK = 64


def new_receiver(m: Words, configuration: int, period_us: int, wait_us: int) -> Words:
    r = array(
        "i", bytes(4 * (reception.SLOTS + reception.SLOT_COUNT * (1 + 2 * m[config.CODE_WORDS])))
    )
    r[reception.CONFIGURATION] = configuration
    r[reception.PERIOD] = period_us
    r[reception.WAIT] = wait_us
    return r


@kernel
def accept_bytes(r: Words, m: Words, framer: Words, data: Bytes, block: Bytes, count: int) -> None:
    """Take every packet that ends in data[:count]. `block` is the parser's."""
    at = next_packet(framer, data, block, 0, count)
    while at:
        accept(r, m, framer)
        at = next_packet(framer, data, block, at, count)


@kernel
def accept(r: Words, m: Words, framer: Words) -> None:
    """Judge the packet in `framer`, learn the time from it, and file its bits."""
    verdict = judge(r, m, framer)
    if verdict == reception.ACCEPTED:
        step = framer[header.STEP]
        ahead = steps_between(step, r[reception.STEP])
        if steps_between(step, r[reception.NEWEST]) > 0:
            r[reception.NEWEST] = step
            r[reception.SILENT] = 0
            r[reception.RIVAL_RUN] = 0
            follow_clock(r, ahead)
        slot = slot_of(m, step)
        if ahead < 0 or ahead >= reception.SLOT_COUNT:
            verdict = reception.LATE
        elif unpack_piece(framer, m, r, slot + 1):
            r[slot] += 1
        else:
            verdict = reception.DUPLICATE
    r[verdict] = (r[verdict] + 1) & reception.COUNT_MASK


@kernel
def judge(r: Words, m: Words, framer: Words) -> int:
    """Return ACCEPTED if the packet is of the stream to follow, which may be a new one."""
    if framer[header.FORMAT] != header.VERSION:
        return reception.FOREIGN
    configuration = framer[header.CONFIGURATION]
    if configuration != r[reception.CONFIGURATION] or framer[header.PIECE] >> 1 >= piece_count(m):
        return reception.FOREIGN
    boot = framer[header.BOOT]
    step = framer[header.STEP]
    ahead = steps_between(step, r[reception.STEP])
    if boot == r[reception.BOOT] and ahead + MOST_STEPS_LATE >= 0 and ahead <= m[config.PATIENCE]:
        return reception.ACCEPTED
    young = 0
    if framer[header.PIECE] & 1 and step < m[config.PATIENCE]:
        young = 1
    if r[reception.BOOT]:
        count_rival(r, m, boot, step)
        if r[reception.RIVAL_RUN] < run_needed(r, m, boot, ahead):
            return reception.STALE
        # While the lock may still hold, only an observer that has just started can end it.
        if young == 0 and r[reception.SILENT] < m[config.PATIENCE]:
            return reception.STALE
    if young == 0 and m[config.REJOINS] == 0:
        return reception.MISSED_START
    join(r, m, boot, step)
    if young and m[config.ABSOLUTE] == 0:
        # Its first steps count as erased, which keeps the shared start.
        r[reception.STEP] = 0
        r[reception.DUE] -= step * r[reception.PERIOD]
    return reception.ACCEPTED


@kernel
def count_rival(r: Words, m: Words, boot: int, step: int) -> None:
    rise = steps_between(step, r[reception.RIVAL_STEP])
    if boot != r[reception.RIVAL] or rise > m[config.PATIENCE] or rise + m[config.PATIENCE] < 0:
        r[reception.RIVAL] = boot
        r[reception.RIVAL_RUN] = 0
        rise = 1
    if rise > 0 and r[reception.RIVAL_RUN] < RUN_TO_GO_BACK:
        r[reception.RIVAL_RUN] += 1
    if rise > 0:
        r[reception.RIVAL_STEP] = step


@kernel
def run_needed(r: Words, m: Words, boot: int, ahead: int) -> int:
    """Stragglers from the past can come in order, but only a live observer keeps it up."""
    if boot == r[reception.BOOT] and ahead < 0:
        return RUN_TO_GO_BACK
    for i in range(reception.RETIRED_BOOTS):
        if boot == r[reception.RETIRED + i] and boot != r[reception.BOOT]:
            return RUN_TO_GO_BACK
    if m[config.ABSOLUTE] and r[reception.SILENT] > m[config.PATIENCE]:
        return 1  # there is no lock to lose, and one packet is enough to act on
    return RUN_TO_JOIN


@kernel
def join(r: Words, m: Words, boot: int, step: int) -> None:
    if boot != r[reception.BOOT]:
        for i in range(reception.RETIRED_BOOTS - 1):
            place = reception.RETIRED + reception.RETIRED_BOOTS - 1 - i
            r[place] = r[place - 1]
        r[reception.RETIRED] = r[reception.BOOT]
    r[reception.BOOT] = boot
    r[reception.JOINED] = 1
    r[reception.JOINS] = (r[reception.JOINS] + 1) & reception.COUNT_MASK
    r[reception.STEP] = step
    r[reception.NEWEST] = step
    r[reception.DUE] = r[reception.WAIT]
    r[reception.SILENT] = 0
    r[reception.RIVAL_RUN] = 0
    clear(r, reception.SLOTS, reception.SLOT_COUNT * (1 + 2 * m[config.CODE_WORDS]))


@kernel
def slot_of(m: Words, step: int) -> int:
    return reception.SLOTS + (step & (reception.SLOT_COUNT - 1)) * (1 + 2 * m[config.CODE_WORDS])


@kernel
def time_left(r: Words, m: Words) -> int:
    """Microseconds until the next step is to be closed; none or fewer if that is now."""
    if r[reception.BOOT] == 0:
        return r[reception.PERIOD]
    if m[config.LOOP_DELAY] == 0 and r[reception.DUE] > 0:
        packets = r[slot_of(m, r[reception.STEP])]
        if packets == piece_count(m):
            return 0
    return r[reception.DUE]


@kernel
def close_step(r: Words, m: Words) -> None:
    """Hand what has arrived of the next step to the controller, and schedule the one after."""
    slot = slot_of(m, r[reception.STEP])
    for word in range(m[config.CODE_WORDS]):
        m[state.CODEWORD + word] = r[slot + 1 + 2 * word]
        m[state.RECEIVED + word] = r[slot + 2 + 2 * word]
    clear(r, slot, 1 + 2 * m[config.CODE_WORDS])
    r[reception.STEP] = (r[reception.STEP] + 1) & header.STEP_MASK
    schedule_next_step(r)
    if r[reception.SILENT] <= m[config.PATIENCE]:
        r[reception.SILENT] += 1
    # Dragged along in a silence, so that the counter's wrap cannot make new steps look old.
    if steps_between(r[reception.STEP], r[reception.NEWEST]) > MOST_STEPS_LATE + 1:
        r[reception.NEWEST] = (r[reception.STEP] - MOST_STEPS_LATE - 1) & header.STEP_MASK
