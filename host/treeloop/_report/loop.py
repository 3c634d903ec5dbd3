"""A loop's code and samples in a few words."""

from collections.abc import Iterable

from treeloop._arena.copies import kind_of
from treeloop._arena.tables import code_of
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import bytes_per_step, line_share
from treeloop._scenario.schema import CodeKind

_CODES = {
    "uncoded": "no code",
    "repetition": "repetition",
    "history": "a history of the last {} samples",
    "block": "a block code",
    "tree": "a tree code with a window of {}",
}


def code_name(kind: CodeKind, window: int) -> str:
    return _CODES[kind].format(window)


def added(numbers: Iterable[int]) -> str:
    return " + ".join(map(str, numbers))


def describe_loop(scenario: Scenario) -> str:
    """Of a complete scenario."""
    code, quantizer = code_of(scenario), scenario.quantizer
    spacing = "logarithmic " if quantizer.bins_per_octave else ""
    text = (
        f"{spacing}{quantizer.kind} samples of {added(quantizer.bits or ())} bits, "
        f"and {code_name(kind_of(code), code.window)} in {code.n} bits"
    )
    if quantizer.kind == "absolute":
        return text
    relock = "on" if scenario.code.relock else "off"
    return f"{text}; k = {code.k}, {scenario.estimator.kind} estimator, relock {relock}"


def describe_airtime(scenario: Scenario) -> str:
    """Of a standalone loop."""
    channel, n = scenario.channel, scenario.code.n
    packets, share = -(-n // channel.packet_bits), line_share(channel, n, scenario.plant.dt)
    text = (
        f"{bytes_per_step(channel, n)} bytes a step in {packets} {'keyed ' * channel.keyed}packet"
    )
    text += f"{'s' * (packets > 1)}, to carry {n} bits"
    return text + (f"; {share:.0%} of the period at {channel.baud:,} baud" if share else "")
