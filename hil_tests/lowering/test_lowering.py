"""Lowering keeps a kernel's meaning, and refuses what would mean something else on a board."""

import re
import subprocess
import textwrap
from array import array

import numpy as np
import pytest

from treeloop._boards.bundle import write_files
from treeloop._boards.interpreter import micropython_command
from treeloop._lowering.cython import lower_to_cython
from treeloop._lowering.source import LoweringError, Sources
from treeloop._lowering.viper import lower_package

HEADER = """from treeloop_fw.subset import Bytes, Words, kernel
from treeloop_fw import fault
LIMIT = fault.OVERFLOW; TABLE = [1, 2]
"""


def sources_with(folder, text):
    (folder / "sample.py").write_text(HEADER + textwrap.dedent(text))
    return Sources([folder])


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("x = 0.5", "outside the kernel subset"),
        ("x = a / 2", "outside the kernel subset"),
        ("x = a ** 2", "outside the kernel subset"),
        ("x = [a]", "outside the kernel subset"),
        ("x = m[1:2]", "outside the kernel subset"),
        ("x = a.real", "outside the kernel subset"),
        ("x = a < 3", "outside the kernel subset"),
        ("x = 1 if a else 2", "outside the kernel subset"),
        ("x, y = a, a", "outside the kernel subset"),
        ("raise ValueError", "outside the kernel subset"),
        ("if 0 < a < 3: pass", "outside the kernel subset"),
        ("for x in m: pass", "outside the kernel subset"),
        ("return", "outside the kernel subset"),
        ("x = 1073741824", "more than 30 bits"),
        ("x = len(m)", "not a kernel"),
        ("x = TABLE", "neither an int constant"),
        ("x = m", "neither an int constant"),
        ("x = y", "neither an int constant"),
        ("m = 1", "holds Words"),
        ("for x in range(0, 9, a): pass", "constant step"),
        ("for x in range(9): x += 1", "counts a loop"),
    ],
)
@pytest.mark.parametrize("lower", ["viper", "cython"])
def test_code_outside_the_subset_is_refused_with_its_file_and_line(tmp_path, lower, line, reason):
    text = f"@kernel\ndef f(m: Words, a: int) -> int:\n    m[0] = a\n    {line}\n    return a\n"
    sources = sources_with(tmp_path, text)
    lowering = lower_package if lower == "viper" else lower_to_cython
    with pytest.raises(LoweringError, match=rf"{re.escape(str(tmp_path))}.sample.py:7: .*{reason}"):
        lowering(["sample:f"], sources=sources)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("def f(a) -> int: return 1", "annotate a"),
        ("def f(a: float) -> int: return 1", "annotate a"),
        ("def f(a: int = 1) -> int: return 1", "plain positional"),
        ("def f(fault: int) -> int: return fault", "cannot name a variable"),
        ("def f(a: int) -> int: return fault.UNHEARD_OF", "outside the kernel subset"),
        ("def f(a: int): pass", "returns int or None"),
        ("def f(a: int) -> int: return f(a)", "no recursion"),
        ("def f(a: int) -> int:\n    for i in range(a): pass\n    return i", "set here"),
    ],
)
def test_a_kernel_of_the_wrong_form_is_refused(tmp_path, text, reason):
    with pytest.raises(LoweringError, match=reason):
        lower_package(["sample:f"], sources=sources_with(tmp_path, "@kernel\n" + text))


BUMP = """
@kernel
def bump(m: Words) -> int:
    m[1] += 1
    return 1

@kernel
def late(m: Words, a: int) -> int:
    return bump(m) + a

@kernel
def f(m: Words) -> None:
    {}
"""


@pytest.mark.parametrize(
    "line",
    [
        "m[2 + bump(m)] += 5",
        "m[1] += bump(m)",
        "m[bump(m)] = m[1]",
        "m[0] = m[1] - late(m, 0)",
        "m[0] = late(m, bump(m) + bump(m))",
        "if m[1] < bump(m): pass",
        "for i in range(m[1], bump(m)): pass",
    ],
)
def test_a_result_that_hangs_on_the_order_of_evaluation_is_refused(tmp_path, line):
    with pytest.raises(LoweringError, match=r"sample.py:16: .*a line of its own"):
        lower_package(["sample:f"], sources=sources_with(tmp_path, BUMP.format(line)))


@pytest.mark.parametrize("line", ["m[0] = late(m, m[1])", "m[0] = 2 * late(m, 3 + m[1])"])
def test_an_argument_is_read_before_the_inlined_body_changes_it(tmp_path, line):
    sources = sources_with(tmp_path, BUMP.format(line))
    memories = []
    for text in (
        HEADER + BUMP.format(line),
        *lower_package(["sample:f"], viper=False, sources=sources).values(),
    ):
        exec(text, scope := {})
        scope["f"](memory := [0, 7])
        memories.append(memory)
    assert memories[0] == memories[1]


class RandomKernels:
    """Programs of nested branches, loops, early returns and calls, on small numbers."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.text = ""
        for self.number in range(4):
            body = self.block(2, ["a", "b", "x"], looping=False)
            lines = ["x = b", *body, f"return {self.value(2, ['a', 'x'])}"]
            self.text += f"@kernel\ndef f{self.number}(m: Words, a: int, b: int) -> int:\n"
            self.text += "".join(f"    {line}\n" for line in lines)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def value(self, depth, names):
        if depth == 0:
            return self.pick(*names, "0", "1", "-2", "LIMIT", f"m[{self.random.integers(8)}]")
        first, second = self.value(depth - 1, names), self.value(self.random.integers(depth), names)
        return self.pick(
            f"(({first} {self.pick('+', '-', '*', '^', '|', '&')} {second}) & 63) - 9",
            f"({first} >> 1)",
            f"m[{first} & 15]",
            first,
        ).join("()")

    def call(self, names):
        if self.number == 0:
            return self.value(1, names)
        callee = self.random.integers(self.number)
        return f"f{callee}(m, {self.value(0, names)}, {self.value(1, names)})"

    def test(self, names):
        plain = f"{self.value(1, names)} {self.pick('<', '==', '!=', '>=')} {self.value(0, names)}"
        other = self.pick(self.call(names), self.value(0, names))
        return self.pick(
            plain, other, f"not {other}", f"{plain} and {other}", f"{other} or {plain}"
        )

    def block(self, depth, names, looping):
        lines = []
        for _ in range(self.random.integers(1, 4)):
            kind = self.pick("set", "call", "store", "row", *["if", "if", "for"] * (depth > 0))
            variable, counter = self.pick("a", "b", "x"), f"i{depth}"
            if kind in ("set", "call"):
                lines += [
                    f"{variable} = {self.call(names) if kind == 'call' else self.value(2, names)}"
                ]
            elif kind == "store":
                lines += [f"m[4 + ({self.value(1, names)} & 7)] ^= {self.value(1, names)}"]
            elif kind == "row":
                lines += [f"for j in range({self.pick(3, 8, 19)}):", "    m[4 + j] ^= m[j + 9]"]
            elif kind == "if":
                jump = self.pick("pass", f"return {variable}", *["break", "continue"] * looping)
                body = [*self.block(depth - 1, names, looping), jump]
                lines += [f"if {self.test(names)}:", *(f"    {line}" for line in body), "else:"]
                lines += [f"    {line}" for line in self.block(depth - 1, names, looping)]
            else:
                limits = self.pick("1", "2", "m[0]", "a & 3", "3, 0, -1", "b & 1, 5, 2")
                body = self.block(depth - 1, [*names, counter], looping=True)
                lines += [f"for {counter} in range({limits}):", *(f"    {line}" for line in body)]
        return lines


@pytest.mark.exhaustive
def test_random_kernels_mean_the_same_specialised_and_in_viper(tmp_path):
    start, arguments = [2, -1, 0, 5, *range(-12, 16)], [(0, 0), (3, -7), (-1, 2)]
    # The first four words are never written, so they may be folded.
    settings, expected, program = dict(enumerate(start[:4])), [], "from array import array\n"
    for seed in range(40):
        text = RandomKernels(seed).text
        scope = {}
        exec(HEADER + text, scope)
        for a, b in arguments:
            memory = array("i", start)
            expected.append(f"{scope['f3'](memory, a, b)} {memory.tolist()}")
        sources = sources_with(tmp_path, text)
        lowered = lower_package(["sample:f3"], word_bits=64, settings=settings, sources=sources)
        write_files({f"lowered{seed}.py": lowered["sample.py"].encode()}, tmp_path / "board")
        program += f"from lowered{seed} import f3\nfor a, b in {arguments}:\n"
        program += f"    m = array('i', {start}); print(f3(m, a, b), list(m))\n"
    command = [*micropython_command(), "-c", program]
    result = subprocess.run(command, cwd=tmp_path / "board", capture_output=True, text=True)
    assert result.stdout.splitlines() == expected, result.stderr
    assert len(set(expected)) > 80


def test_only_what_the_roots_reach_is_kept(tmp_path):
    text = """
    @kernel
    def unused(m: Words) -> None:
        m[0] = 1

    @kernel
    def used(m: Words) -> int:
        if m[0]:
            return m[5] + LIMIT
        return 123456

    class Node:
        "Says what it is."
        def step(self, m: Words, table: list = TABLE) -> int:
            return used(m) + table[0]
    """
    sources = sources_with(tmp_path, text)
    files = lower_package(["sample:Node"], viper=False, settings={0: 1}, sources=sources)
    assert list(files) == ["sample.py"]
    assert not re.search("unused|123456|Says|Words|LIMIT", files["sample.py"])
    scope = {}
    exec(files["sample.py"], scope)
    assert scope["Node"]().step([1, 0, 0, 0, 0, 10]) == 14


def test_a_kernel_that_the_settings_reduce_to_a_formula_costs_no_call(tmp_path):
    text = """
    @kernel
    def field(m: Words, a: int) -> int:
        if m[0]:
            return a >> 1
        return m[a]

    @kernel
    def f(m: Words, a: int) -> int:
        return field(m, a) + field(m, a + 4)
    """
    sources = sources_with(tmp_path, text)
    lowered = lower_package(["sample:f"], viper=False, settings={0: 1}, sources=sources)
    scope = {}
    exec(lowered["sample.py"], scope)
    assert "field" not in scope
    assert scope["f"]([1], 6) == 8
