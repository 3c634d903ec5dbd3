"""An observer written from the packet page alone gives the firmware's bytes, and its vector's."""

import math
import random
import re
from pathlib import Path

import pytest

from hil_tests.docs.pages import ROOT, blocks
from hil_tests.standalone.bench import KEY, example, record, shared_start
from treeloop import Code, load_scenario
from treeloop._design import complete
from treeloop._kinds import build_tables

PAGE = ROOT / "docs/reference/radio-packets.md"
POLYNOMIAL = 0x38E74301


def index_of(quantizer, output, value):
    bits, y = quantizer.bits[output], value / quantizer.step[output]
    if quantizer.kind == "lattice":
        return math.floor(y) % 2**bits
    j, number, octave = abs(round(y)), 0, 2 ** (bits - 2)
    if quantizer.bins_per_octave:
        octave = min(octave, quantizer.bins_per_octave[output])
    while j >= 2 * octave:
        j, number = j // 2, number + octave
    number += j
    if number > 2 ** (bits - 1) - 1 - bool(quantizer.no_reading):
        return 0
    return 2 ** (bits - 1) + (number if y >= 0 else -number)


def trailer(configuration, payload, label):
    crc = configuration
    for byte in payload:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (POLYNOMIAL if crc & 1 else 0)
    for _ in range(32):
        label = 2 * (label ^ POLYNOMIAL) + 1 if label >> 29 else 2 * label
    return (2**31 + (crc - label) % 2**30).to_bytes(4, "little")


def packets(scenario, fingerprint, outputs, boot=1):
    """Of an open link."""
    code, size, history = scenario.code, scenario.channel.packet_bits, []
    generator = code.generator or Code.draw(code.n, code.k, code.window, code.seed).to_strings()
    for v in (size, round(1e6 * scenario.plant.dt), 0):
        fingerprint = (1000003 * fingerprint + v) % 268435399
    for step, values in enumerate(outputs):
        history[:0] = [
            index_of(scenario.quantizer, output, value) >> bit & 1
            for output, value in enumerate(values)
            for bit in range(scenario.quantizer.bits[output])
        ]
        coded = [
            sum(int(mark) & bit for mark, bit in zip(row, history, strict=False)) % 2
            for row in generator
        ]
        for p, first in enumerate(range(0, code.n, size)):
            number = sum(bit << at for at, bit in enumerate(coded[first : first + size]))
            payload = number.to_bytes(math.ceil(size / 8), "little")
            label = step % 512 | boot % 128 << 9 | (step < 64) << 16 | p << 17
            yield payload + trailer(fingerprint + 2**28, payload, label)


def firmware_packets(tables, outputs):
    readings = iter(outputs)

    def sense(samples):
        for output, value in enumerate(next(readings)):
            samples[output] = round(value / tables.output_units[output])

    return [packet for _, packet in record(tables, len(outputs), sense=sense)]


def test_the_vector_is_the_firmwares(treeloop, tmp_path):
    text = PAGE.read_text(encoding="utf-8")
    (tmp_path / "s.toml").write_text(next(blocks(PAGE, "toml"))[1])
    printed = treeloop("bundle s.toml --role observer --arch source --out board").stdout
    fingerprint = re.search(r"fingerprint is `(\w+)`", text)[1]
    assert f"({fingerprint})" in printed
    assert KEY.hex() in text

    rows = re.findall(r"(?m)^\| \d \| (\S+) \| \d+ \| `(.*)` \| `(.*)` \|$", text)
    outputs = [[float(row[0])] for row in rows]
    open_, keyed = ([bytes.fromhex(row[column]) for row in rows] for column in (1, 2))
    scenario = complete(load_scenario(tmp_path / "s.toml"))
    assert len(rows) == 4
    assert list(packets(scenario, int(fingerprint, 16), outputs)) == open_
    assert firmware_packets(build_tables(scenario), outputs) == open_
    with_key = build_tables(scenario.replace({"channel.keyed": True}))
    assert firmware_packets(with_key, outputs) == keyed


@pytest.mark.parametrize("make", [example, lambda: shared_start(("channel.packet_format", 2))])
def test_the_pages_rules_give_the_firmwares_packets(make):
    tables, rng = make(), random.Random(0)
    steps = tables.scenario.quantizer.step
    middle = 0.5 * (tables.scenario.quantizer.kind == "lattice")  # away from the bins' edges
    outputs = [
        [(round(rng.gauss(0, 10 ** rng.uniform(0, 4))) + middle) * step for step in steps]
        for _ in range(600)
    ]
    ours = packets(tables.scenario, tables.link_fingerprint, outputs)
    assert list(ours) == firmware_packets(tables, outputs)


def test_design_trusts_its_run_where_the_vectors_coarse_bins_cost_more_than_its_model(treeloop):
    Path("s.toml").write_text(next(blocks(PAGE, "toml"))[1])
    found, text = treeloop("design s.toml --json").json, treeloop("design s.toml").stdout
    assert found["run_cost"] > 2 * found["cost"]
    assert f"costs {found['run_cost'] / found['ideal_cost']:.3f} times" in text
    assert "trust the run" in found["notices"][0]
