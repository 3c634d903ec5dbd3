"""What the compiled module offers, and how to tell that it is out of date."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import treeloop_fw
from treeloop_fw.layout import CODE_WORDS, INPUTS, OUTPUTS

NATIVE_ENTRIES = (
    "treeloop._sim.bench:actuate",
    "treeloop._sim.bench:close_loop",
    "treeloop._sim.bench:sense",
    "treeloop._sim.bench:transmit",
    "treeloop._sim.link_bench:code_steps",
    "treeloop._sim.link_bench:decode_step",
    "treeloop_fw.controller:control",
    "treeloop_fw.controller:start_controller",
    "treeloop_fw.encoder:encode",
    "treeloop_fw.observer:observe",
    "treeloop_fw.observer:start_observer",
)


class Shape(NamedTuple):
    """Settings that an entry's arenas often have. `arenas` names those parameters."""

    arenas: tuple[str, ...]
    settings: dict[int, int]


# These entries are compiled a second time for n <= 30 and one input and output, where most loops
# have a single turn and so vanish.
COMMON_SHAPES = {
    "close_loop": Shape(("observer", "controller"), {CODE_WORDS: 1, INPUTS: 1, OUTPUTS: 1}),
    "code_steps": Shape(("sender", "receiver"), {CODE_WORDS: 1}),
}


def source_digest() -> str:
    """Hash every file that the compiled kernels come from, without parsing any."""
    folders = {
        "treeloop": Path(__file__).parents[1],
        "treeloop_fw": Path(treeloop_fw.__file__).parent,
    }
    texts: dict[str, str] = {}
    pending = [entry.partition(":")[0] for entry in NATIVE_ENTRIES]
    while pending:
        if (module := pending.pop()) not in texts:
            package, *inside = module.split(".")
            path = folders[package].joinpath(*inside).with_suffix(".py")
            texts[module] = path.read_text(encoding="utf-8")
            lines = texts[module].splitlines()
            pending += [line.split()[1] for line in lines if line.startswith("from treeloop")]
    return hashlib.sha256("".join(texts[name] for name in sorted(texts)).encode()).hexdigest()
