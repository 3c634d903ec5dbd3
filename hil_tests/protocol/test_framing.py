"""Frames carry numbers faithfully, and the parser survives anything else."""

import itertools
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from treeloop._boards.wire import Codec, fold_signs, unfold_signs
from treeloop_fw.framing import BLOCK, LONGEST_FRAME, NUMBERS, new_framer, parse

CAN_FD_21 = 0x302899


numbers_of_a_frame = st.lists(st.integers(0, 2**30 - 1), min_size=1, max_size=15)


@st.composite
def broken_frames(draw):
    frame = Codec().encode(draw(numbers_of_a_frame))
    cut = draw(st.integers(1, len(frame) - 1))
    return frame[:cut] if draw(st.booleans()) else frame[: cut - 1] + frame[cut:]


def runs_of(first, last):
    return st.builds(lambda byte, count: bytes([byte]) * count, st.integers(first, last), LENGTHS)


LENGTHS = st.integers(0, 200)
junk = st.one_of(
    st.binary(max_size=200),
    runs_of(0xC0, 0xFF),
    runs_of(0x80, 0xBF).map(lambda digits: b"\x7f" + digits),
    st.just(b"ets Jun  8 2016\r\nrst:0x1 ~~~"),
    broken_frames(),
)


def read_as_a_board(stream):
    """Each frame found by reads that block until satisfied, with the place where it ended."""
    framer, wanted, at = new_framer(), BLOCK, 0
    while at + wanted <= len(stream):
        block, at = bytearray(stream[at : at + wanted]), at + wanted
        wanted = parse(framer, block, len(block))
        assert 0 <= wanted <= BLOCK
        assert all(0 <= word < 1 << 30 for word in framer)
        if not wanted:
            yield at, list(framer[NUMBERS:])
            wanted = BLOCK


@given(numbers_of_a_frame)
def test_check_bytes_make_the_frame_a_multiple_of_the_polynomial(numbers):
    bits = "".join(f"{byte & 127:07b}"[::-1] for byte in Codec().encode(numbers)[1:])
    remainder = int(bits, 2) ^ (0x1FFFFF << (len(bits) - 21))
    while remainder >> 21:
        remainder ^= CAN_FD_21 << (remainder.bit_length() - 22)
    assert remainder == 0


@given(numbers_of_a_frame)
def test_frames_hold_no_control_byte(numbers):
    assert min(Codec().encode(numbers)) >= 0x20


def test_frames_have_every_size_that_boards_can_take_and_no_other():
    lengths = itertools.product(range(18), range(1, 6))
    sizes = {len(Codec().encode([1 << 29] * long + [1] * short)) for long, short in lengths}
    assert sizes == set(range(BLOCK, LONGEST_FRAME - 1)) - {64}


def test_extreme_values_keep_their_sign():
    values = [0, -1, 1, 2**28 - 1, 1 - 2**28]
    (numbers,) = Codec().decode(Codec().encode(fold_signs(values)))
    assert unfold_signs(numbers) == values


@given(
    st.lists(st.tuples(st.lists(junk, max_size=2), numbers_of_a_frame), min_size=1, max_size=6),
    st.integers(1, 40),
)
def test_both_ends_find_every_frame_among_arbitrary_bytes_and_invent_none(traffic, read_size):
    stream, sent, ends = b"", [], []
    for before, numbers in traffic:
        sent.append(numbers)
        # The newlines keep two pieces of junk from making up a sound frame between them.
        stream += b"\n".join([*before, Codec().encode(numbers)])
        ends.append(len(stream))

    on_board = list(read_as_a_board(stream))
    assert [end for end, _ in on_board] == ends
    host, starts = Codec(), range(0, len(stream), read_size)
    on_host = [frame for at in starts for frame in host.decode(stream[at : at + read_size])]
    for numbers, (_, board_saw), host_saw in zip(sent, on_board, on_host, strict=True):
        assert board_saw[: len(numbers)] == host_saw[: len(numbers)] == numbers


def test_frame_cut_anywhere_does_not_delay_the_next():
    short, long = Codec().encode([5]), Codec().encode([1 << 29] * 14)
    for first, second in itertools.product([short, long], repeat=2):
        for cut in range(len(first)):
            stream = first[:cut] + second
            assert [end for end, _ in read_as_a_board(stream)] == [len(stream)]


def test_no_error_of_one_or_two_bits_gives_other_numbers():
    frame = Codec().encode([1234, 567890, 0])
    codec = Codec()
    for bits in itertools.combinations_with_replacement(range(8 * len(frame)), 2):
        damaged = bytearray(frame)
        for bit in set(bits):
            damaged[bit // 8] ^= 1 << bit % 8
        assert codec.decode(bytes(damaged) + b"\n") == []
    assert codec.decode(frame) == [[1234, 567890, 0, 0]]


def test_text_between_frames_is_kept_for_diagnosis():
    codec = Codec()
    codec.decode(b"Memory" + codec.encode([1, 2]) + b"Error\r\n>>> ")
    assert codec.text == "MemoryError\r\n>>> "


def test_example_in_the_specification_is_what_the_code_sends():
    page = (Path(__file__).parents[2] / "docs/reference/serial-protocol.md").read_text(
        encoding="utf-8"
    )
    assert Codec().encode([33, *fold_signs([-300])]).hex(" ") in page
    assert Codec().encode([49, 0x1234], shortest=0).hex(" ") in page
