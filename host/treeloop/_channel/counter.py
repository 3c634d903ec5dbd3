"""From the counter values in a log to each packet's place in the sending order."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from treeloop._channel.columns import Unreadable

_MOST_PACKETS = 100_000_000
_LONGEST_GAP = 1_000_000
_NEAR = 32  # how far a packet can be overtaken, or a wrap be missed, without raising doubt
_REPLAY = 8  # this many old numbers in a row are a counter that began again, not duplicates


def unwrap(
    numbers: list[int], lines: list[int], counter_bits: int | None
) -> tuple[NDArray[np.int64], list[str]]:
    """Return each row's place, counted from the first packet sent, and notes on what was met.

    Rows may run in either direction, repeat and overtake each other. Without `counter_bits`, the
    counter may wrap at the narrowest of 8, 16, 32 and 64 bits that holds it.
    """
    top = max(numbers)
    bits = counter_bits or next((bits for bits in (8, 16, 32) if not top >> bits), 64)
    if top >> bits:
        raise Unreadable(
            f"line {lines[numbers.index(top)]} has {top}, which a counter of {bits} bits cannot "
            "reach. Correct channel.counter_bits or channel.column."
        )
    size = 1 << bits
    moves = [(b - a + size // 2) % size - size // 2 for a, b in pairwise(numbers)]
    # Clipped, so that one restart or long outage cannot outvote the ordinary rows.
    direction = -1 if sum(max(-8, min(8, move)) for move in moves) < 0 else 1
    counts = _count_on(numbers[::direction], lines[::direction], bits, counter_bits is not None)
    first = min(counts)
    places = np.array([count - first for count in counts], dtype=np.int64)
    distinct = np.unique(places)
    if len(distinct) > _NEAR and (stride := int(np.gcd.reduce(distinct))) > 1:
        raise Unreadable(
            f"the counter only moves in multiples of {stride}, so it may count bytes or time. "
            f"Choose another column with channel.column, or divide this one by {stride}."
        )
    earliest = places[np.sort(np.unique(places, return_index=True)[1])]
    met = {
        f"{bits}-bit wraps": max(counts) // size - first // size,
        "duplicates": len(places) - len(distinct),
        "out of order": int((earliest < np.maximum.accumulate(earliest)).sum()),
    }
    notes = ["newest first"] if direction < 0 else []
    return places[::direction], notes + [f"{what}: {count}" for what, count in met.items() if count]


def _count_on(numbers: list[int], lines: list[int], bits: int, known: bool) -> list[int]:
    """The counter as if it never wrapped, for rows that run oldest first."""
    size = 1 << bits
    near = min(_NEAR, size // 4)
    rises = np.diff(np.array(numbers, dtype=np.float64))
    usual_gap = max(near, 2 * rises[rises < size // 2].max(initial=0))
    high = first = numbers[0]
    counts: list[int] = []
    seen: set[int] = set()
    replayed = 0
    for row, number in enumerate(numbers):
        ahead = (number - high) % size
        behind, falls = size - ahead, number < high % size
        # If the next rows go on from the old place, this one only came late.
        straggles = behind < size // 2 and any(
            0 < (later - high) % size <= near for later in numbers[row + 1 : row + 1 + _REPLAY]
        )
        wraps = falls and (known or ahead <= usual_gap)
        late = ahead > 0 and high - behind >= first - near and (behind <= near or straggles)
        fills_gap = falls and not wraps and high - behind > first and high - behind not in seen
        count = high - behind if late or fills_gap else high + ahead
        if count < high and count in seen:
            replayed += count != counts[-1]
        elif count > high:
            replayed = 0
        if replayed >= _REPLAY or (count > high and falls and not wraps):
            start = row - max(0, replayed - 1)
            as_wrap = (
                f" If it is a {bits}-bit counter that wrapped while {ahead - 1} packets were lost, "
                f"set channel.counter_bits = {bits}; if it has another width, set that."
            )
            raise Unreadable(
                f"the counter falls back from {high % size} to {numbers[start]} at line "
                f"{lines[start]}. If the sender restarted, split the file there; if the rows are "
                f"jumbled, sort them by the counter.{'' if known else as_wrap}"
            )
        if count - high > _LONGEST_GAP or count - first > _MOST_PACKETS:
            raise Unreadable(
                f"the counter jumps from {high % size} to {number} at line {lines[row]}, which "
                "makes the trace too long. Split the file there, or check channel.column."
            )
        high = max(high, count)
        counts.append(count)
        seen.add(count)
    return counts
