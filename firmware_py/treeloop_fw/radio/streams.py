"""Which observer to believe."""

from treeloop_fw.layout import config
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.packets import steps_between
from treeloop_fw.subset import Words, kernel

MOST_STEPS_LATE = 4  # a packet older than this belongs to the past, not to a slower clock
RUN_TO_JOIN = 3
RUN_TO_GO_BACK = 64


@kernel
def add_one(r: Words, counter: int) -> None:
    r[counter] = (r[counter] + 1) & reception.COUNT_MASK


@kernel
def slot_of(m: Words, step: int) -> int:
    return reception.SLOTS + (step & (reception.SLOT_COUNT - 1)) * (1 + 2 * m[config.CODE_WORDS])


@kernel
def may_be_noise(m: Words) -> int:
    """A lean packet with no tag has too short a check to be believed when it is unexpected."""
    return m[config.LEAN] - m[config.KEYED]


@kernel
def furthest_ahead(m: Words) -> int:
    if may_be_noise(m) and m[config.PATIENCE] >= reception.SLOT_COUNT:
        return reception.SLOT_COUNT - 1
    return m[config.PATIENCE]


@kernel
def judge(r: Words, m: Words) -> int:
    """Return ACCEPTED if the packet just read is of the stream to follow, which may be new."""
    boot = r[header.BOOT]
    step = r[header.STEP]
    ahead = steps_between(step, r[reception.STEP])
    furthest = furthest_ahead(m)
    if may_be_noise(m) and r[reception.SILENT] > m[config.PATIENCE]:
        furthest = -reception.SLOT_COUNT
    if boot == r[reception.BOOT] and ahead + MOST_STEPS_LATE >= 0 and ahead <= furthest:
        return reception.ACCEPTED
    young = 0
    if r[header.PIECE] & 1 and step < m[config.PATIENCE]:
        young = 1
    is_proven = 0
    if m[config.KEYED]:
        if boot == r[reception.BOOT] and step < r[reception.HIGHEST]:
            return reception.STALE
        if boot > r[reception.BOOT] or ahead > 0:
            is_proven = 1  # no recording can be newer than the observer itself
    if is_proven == 0 and (r[reception.BOOT] or may_be_noise(m)):
        count_rival(r, m, boot, step)
        if r[reception.RIVAL_RUN] < run_needed(r, m, boot, ahead):
            return reception.STALE
        # While the lock may still hold, only an observer that has just started can end it.
        if r[reception.BOOT] and young == 0 and r[reception.SILENT] < m[config.PATIENCE]:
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
    furthest = furthest_ahead(m)
    if boot != r[reception.RIVAL] or rise > furthest or rise + furthest < 0:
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
    if boot == r[reception.BOOT] and ahead + MOST_STEPS_LATE < 0:
        return RUN_TO_GO_BACK
    for i in range(reception.RETIRED_BOOTS):
        if boot == r[reception.RETIRED + i] and boot != r[reception.BOOT]:
            return RUN_TO_GO_BACK
    if m[config.ABSOLUTE] and m[config.LEAN] == 0 and r[reception.SILENT] > m[config.PATIENCE]:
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
    add_one(r, reception.JOINS)
    r[reception.HIGHEST] = step
    r[reception.STEP] = step
    r[reception.NEWEST] = step
    r[reception.DUE] = r[reception.WAIT]
    r[reception.SILENT] = 0
    r[reception.RIVAL_RUN] = 0
    for word in range(reception.SLOT_COUNT * (1 + 2 * m[config.CODE_WORDS])):
        r[reception.SLOTS + word] = 0
