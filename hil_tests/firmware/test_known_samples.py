"""With absolute samples, the controller knows each field as soon as dense elimination does."""

import functools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hil_tests.gf2 import equations, rank
from treeloop import Code, Scenario
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._sim.local import LocalNodes
from treeloop_fw.coding.history import record_of
from treeloop_fw.coding.message import read_field
from treeloop_fw.layout import config

# n and the fields; the last two have a field that straddles a word.
SHAPES = [(9, (2, 3)), (24, (4, 2, 5)), (64, (17, 16, 3)), (100, (28, 28))]


@functools.cache
def tables_of(n, bits):
    eye = np.eye(len(bits))
    noise = {"process_noise": 1, "measurement_noise": 1}
    quantizer = {"kind": "absolute", "bits": bits, "step": 2}
    keys = {"code": {"n": n, "kind": "uncoded"}, "quantizer": quantizer, "channel": {"erasure": 0}}
    return build_tables(complete(Scenario.from_arrays(eye / 2, eye, eye, **noise, **keys)))


@st.composite
def streams(draw):
    n, bits = draw(st.sampled_from(SHAPES))
    k, window = sum(bits), draw(st.integers(1, 5))
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    blocks = np.zeros((window, n, k), dtype=np.uint8)
    manner = draw(st.sampled_from(["copies", "systematic", "sparse", "dense"]))
    if manner == "copies":
        lag, bit = np.divmod((np.arange(n) + random.integers(k)) % (window * k), k)
        blocks[lag, np.arange(n), bit] = 1
    else:
        blocks[:] = random.random(blocks.shape) < (0.5 if manner == "dense" else 1.5 / k)
    if manner == "systematic":
        blocks[:, :k] = 0
        blocks[0, :k] = np.eye(k)
    shares = draw(st.lists(st.sampled_from([0, 0.3, 0.6, 0.8, 1]), min_size=1, max_size=12))
    packets = [random.random(-(-n // 4)) < share for share in shares]
    return tables_of(n, bits).with_code(Code(blocks)), np.repeat(packets, 4, axis=1)[:, :n], random


@settings(max_examples=60)
@given(streams())
def test_a_sample_is_known_exactly_when_the_received_bits_determine_it(stream):
    tables, received, random = stream
    code, bits, nodes = tables.code, tables.scenario.quantizer.bits, LocalNodes(tables)
    fields, memory = list(zip(np.cumsum([0, *bits]).tolist(), bits, strict=False)), nodes.controller
    # The controller joins a stream that has been running.
    received = np.vstack([np.zeros((code.window, code.n), dtype=bool), received])
    sent = []
    for step, arrived in enumerate(received):
        codeword = nodes.observe(random.integers(-300, 300, len(bits)).tolist(), [0] * len(bits))
        message = nodes.observer[config.MESSAGE_AT]
        sent.append([read_field(nodes.observer, message, *field) for field in fields])
        if step < code.window:
            continue
        mask = sum(1 << int(bit) for bit in np.flatnonzero(arrived))
        nodes.control(codeword & mask, mask)
        rows = equations(code, received[: step + 1])
        whole = rank(rows)
        for age in range(min(code.window, step + 1 - code.window)):
            record = record_of(memory, age)
            for output, (start, size) in enumerate(fields):
                first = (step - age) * code.k + start
                is_determined = rank(rows + [1 << first + bit for bit in range(size)]) == whole
                assert memory[record + memory[config.KNOWN_FIELD]] >> output & 1 == is_determined
                filed = memory[record + memory[config.BINS_FIELD] + output]
                assert not is_determined or filed == sent[step - age][output]
