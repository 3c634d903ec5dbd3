"""Frames carry numbers faithfully, and the parser survives anything else."""

import itertools
import random
from pathlib import Path

import pytest

from treeloop._boards.wire import Codec, fold_signs, unfold_signs
from treeloop_fw.framing import BLOCK, LONGEST_FRAME, NUMBERS, new_link, parse

CAN_FD_21 = 0x302899


def random_numbers(rng):
    return [rng.getrandbits(rng.randint(1, 30)) for _ in range(rng.randint(1, 15))]


def junk(rng):
    """Noise, text, and frames that are cut short or have lost a byte."""
    frame = Codec().encode(random_numbers(rng))
    cut = rng.randrange(1, len(frame))
    return rng.choice(
        [
            rng.randbytes(rng.randrange(200)),
            bytes(rng.choices(range(0xC0, 0x100), k=200)),
            b"\x7f" + bytes(rng.choices(range(0x80, 0xC0), k=rng.randrange(200))),
            b"ets Jun  8 2016\r\nrst:0x1 ~~~",
            frame[:cut],
            frame[: cut - 1] + frame[cut:],
        ]
    )


def read_as_a_board(stream):
    """Each frame found by reads that block until satisfied, with the place where it ended."""
    link, wanted, at = new_link(), BLOCK, 0
    while at + wanted <= len(stream):
        block, at = bytearray(stream[at : at + wanted]), at + wanted
        wanted = parse(link, block, len(block))
        assert 0 <= wanted <= BLOCK
        assert all(0 <= word < 1 << 30 for word in link)
        if not wanted:
            yield at, list(link[NUMBERS:])
            wanted = BLOCK


def test_check_bytes_make_the_frame_a_multiple_of_the_polynomial():
    rng = random.Random(1)
    for _ in range(100):
        frame = Codec().encode(random_numbers(rng))
        bits = "".join(f"{byte & 127:07b}"[::-1] for byte in frame[1:])
        remainder = int(bits, 2) ^ (0x1FFFFF << (len(bits) - 21))
        while remainder >> 21:
            remainder ^= CAN_FD_21 << (remainder.bit_length() - 22)
        assert remainder == 0


def test_frames_hold_no_control_byte_and_have_sizes_that_boards_can_take():
    rng = random.Random(2)
    sizes = set()
    for _ in range(3000):
        frame = Codec().encode(random_numbers(rng) + [1 << 29] * rng.randrange(3))
        assert min(frame) >= 0x20
        sizes.add(len(frame))
    assert {BLOCK, 63, 65} <= sizes <= set(range(BLOCK, LONGEST_FRAME + 1)) - {64}


def test_extreme_values_keep_their_sign():
    values = [0, -1, 1, 2**28 - 1, 1 - 2**28]
    (numbers,) = Codec().decode(Codec().encode(fold_signs(values)))
    assert unfold_signs(numbers) == values


@pytest.mark.parametrize("seed", range(5))
def test_both_ends_find_every_frame_among_arbitrary_bytes_and_invent_none(seed):
    rng = random.Random(seed)
    stream, sent, ends = b"", [], []
    for _ in range(80):
        sent.append(random_numbers(rng))
        stream += b"".join(junk(rng) for _ in range(rng.randrange(3)))
        stream += b"\n" + Codec().encode(sent[-1])
        ends.append(len(stream))

    on_board = list(read_as_a_board(stream))
    assert [end for end, _ in on_board] == ends
    host, on_host, at = Codec(), [], 0
    while at < len(stream):
        size = rng.randint(1, 40)
        on_host += host.decode(stream[at : at + size])
        at += size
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
    page = (Path(__file__).parents[2] / "docs/wire-format.md").read_text(encoding="utf-8")
    assert Codec().encode([33, *fold_signs([-300])]).hex(" ") in page
    assert Codec().encode([49, 0x1234], shortest=0).hex(" ") in page
