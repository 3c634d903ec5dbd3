"""The flight recorder holds what the controller met and did, and keeps the right seconds."""

from array import array

import numpy as np
import pytest

from hil_tests.standalone.bench import (
    PERIOD,
    Bench,
    absolute_tree,
    between,
    lean,
    noisy_sensor,
    record,
    relocking,
    shared_start,
)
from treeloop._boards.dump import unwound
from treeloop._studies.flight.record import flight_of
from treeloop_fw import fault
from treeloop_fw.rig import recorder


def flight(bench, tables, latest=False):
    words = np.array(bench.loop._recorder, dtype=np.int64)
    return flight_of(unwound(tables, lambda start, end: words[start:end], latest))


@pytest.mark.parametrize("make", [lean, absolute_tree, shared_start, relocking])
def test_samples_inputs_and_arrivals_are_those_of_each_step(make):
    tables, sensed, rng = make(), [], np.random.default_rng(0)
    read = noisy_sensor(tables.memory("observer"))

    def sense(samples):
        read(samples)
        sensed.append(samples.tolist())

    def apply(bench):
        bench.loop._actuator.inputs[0] = bench.clock.now // PERIOD % 3

    arrived = rng.random((150, 4)) > 0.3
    stream = [
        pair
        for pair, is_in in zip(record(tables, 150, sense=sense), arrived.flat, strict=True)
        if is_in
    ]
    found = flight(Bench(tables, stream, apply, record_steps=50).play(150), tables)
    steps = np.arange(100, 149)
    assert found.cause is None
    assert np.array_equal(found.arrived, arrived[steps])
    assert np.array_equal(np.rint(found.u[:, 0] / tables.input_units), (steps - 1) % 3)
    errors = np.abs(found.y / tables.output_units - np.array(sensed)[steps])
    assert np.isfinite(errors).mean() > 0.8
    assert (np.nanmax(errors, axis=0) <= tables.fixed.filter.widths / 2).all()


def test_the_last_fault_after_a_recovery_is_the_one_that_is_kept():
    tables = lean(("controller.patience", 4))
    stream = record(tables, 900)
    heard = between(stream, 0, 100) + between(stream, 110, 400) + between(stream, 407, 900)
    bench = Bench(tables, heard, record_steps=100).play(900)
    kept, latest = flight(bench, tables), flight(bench, tables, latest=True)
    assert np.count_nonzero(~kept.arrived[: kept.cause_step + 1].any(axis=1)) == 4
    assert np.count_nonzero(~kept.arrived.any(axis=1)) == 7 + 2
    assert (kept.cause_step, kept.fault.max()) == (74, fault.STALE)
    assert latest.cause is None
    assert latest.locked.all()


def test_the_program_can_freeze_it_or_do_without_it():
    def freeze(bench):
        if bench.clock.now // PERIOD == 50:
            bench.loop.freeze()

    stream = record(lean(), 300)
    assert (
        "program" in flight(Bench(lean(), stream, freeze, record_steps=40).play(300), lean()).cause
    )
    assert Bench(lean(), stream, freeze, record_steps=0).play(300).locked_during(3, 300)


def test_an_input_that_stays_at_its_limit_freezes_it():
    def push(bench):
        if bench.clock.now > 50 * PERIOD:
            bench.loop._actuator.inputs[0] = tables.limits.lowest[0]

    tables = lean(("controller.limit", 0.01))
    assert "limit" in flight(Bench(tables, record(tables, 99), push).play(99), tables).cause


def test_the_usual_recorder_shrinks_to_the_memory_but_a_given_length_does_not(monkeypatch, capsys):
    def scarce(kind, words):
        if len(words) > 1000:
            raise MemoryError
        return array(kind, words)

    monkeypatch.setattr(recorder, "array", scarce)
    memory = lean().memory("controller")
    rows = recorder.new_recorder(memory, 20_000, None)[recorder.ROWS]
    assert 20 < rows < 100
    assert f"keeps {rows} steps" in capsys.readouterr().out
    with pytest.raises(MemoryError):
        recorder.new_recorder(memory, 20_000, 250)
