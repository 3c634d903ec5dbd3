"""The generator form, and the stream that gives seeds their meaning."""

import hashlib
import pickle

import numpy as np
import pytest

from treeloop._errors import InputError
from treeloop.codes import Code


def documented_parity_checks(n, k, window, seed, density):
    """Steps 1 and 2 of the recipe in `Code.draw`, entry by entry."""
    text = f"treeloop/toeplitz/{n}/{k}/{seed}".encode()
    stream = hashlib.shake_256(text).digest(4 * window * (n - k) * n)
    checks = np.zeros((window, n - k, n), dtype=int)
    for place, (block, row, column) in enumerate(np.ndindex(checks.shape)):
        word = int.from_bytes(stream[4 * place : 4 * place + 4], "little")
        if block > 0:
            checks[block, row, column] = word < int(density * 2**32)
        else:
            checks[block, row, column] = word < 2**31 if column < k else column - k == row
    return checks


@pytest.mark.parametrize(
    ("n", "k", "window", "density"),
    [(15, 3, 32, 0.5), (7, 5, 9, 0.1), (4, 4, 3, 0.5), (2, 1, 1, 0.9)],
)
def test_drawn_code_is_the_systematic_solution_of_the_documented_checks(n, k, window, density):
    blocks = Code.draw(n, k, window, 12, density).blocks.astype(int)
    checks = documented_parity_checks(n, k, window, 12, density)
    assert np.array_equal(blocks[0, :k], np.eye(k))
    assert not blocks[1:, :k].any()
    for lag in range(window):
        assert not (sum(checks[i] @ blocks[lag - i] for i in range(lag + 1)) % 2).any()


def test_a_seed_names_the_same_code_for_ever():
    assert Code.draw(5, 2, 4, seed=1).to_strings() == [
        "10000000",
        "01000000",
        "01110011",
        "11011111",
        "01010110",
    ]
    for arguments, digest in [
        ((15, 3, 32, 1), "360a4212e41fde2c"),
        ((32, 10, 32, 7, 0.3), "6c68aad0c6912bab"),
        ((128, 32, 64, 2**40), "eada29e762fa41ee"),
    ]:
        text = "".join(Code.draw(*arguments).to_strings())
        assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest


def test_longer_window_extends_the_same_code():
    assert Code(Code.draw(15, 4, 40, 3).blocks[:11]) == Code.draw(15, 4, 11, 3)


def test_strings_follow_the_scenario_layout():
    code = Code.from_strings(["100001", "010000", "111000"], k=2)
    assert (code.n, code.k, code.window) == (3, 2, 3)
    assert code.blocks[2, 0, 1] == code.blocks[1, 2, 0] == 1
    assert code.to_strings() == ["100001", "010000", "111000"]


def test_code_is_an_immutable_value():
    source = np.ones((2, 3, 1), dtype=np.uint8)
    code = Code(source)
    source[0] = 0
    copy = pickle.loads(pickle.dumps(code))
    assert {code, copy} == {Code(np.ones((2, 3, 1)))}
    assert code != Code(source)
    with pytest.raises(ValueError, match="read-only"):
        copy.blocks[0] = 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Code([[1, 0]]), "window, n, k"),
        (lambda: Code([[[2]]]), "other values"),
        (lambda: Code([[[1], [1, 0]]]), "differ in length"),
        (lambda: Code.draw(3, 4, 8, 1), "k <= n"),
        (lambda: Code.draw(8, 4, 0, 1), "window"),
        (lambda: Code.draw(8, 4, 8, 1.0), "seed"),
        (lambda: Code.draw(8, 4, 8, 1, float("nan")), "density"),
        (lambda: Code.from_strings("0101", 1), "list of strings"),
        (lambda: Code.from_strings(["01", "0x"], 1), r"generator\[1\]"),
        (lambda: Code.from_strings(["011", "010"], 2), "k·window"),
    ],
)
def test_bad_code_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
