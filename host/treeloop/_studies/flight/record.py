"""A recorder's rows in the plant's units, as a log and as a trace of losses."""

import textwrap
from dataclasses import dataclass

import numpy as np

from treeloop._arena import Tables
from treeloop._arena.words import unpack_bits, word_count
from treeloop._arrays import Floats, Ints, Mask
from treeloop._boards.dump import Dump
from treeloop._scenario.airtime import packet_count
from treeloop_fw.radio.lateness import LATENESS_BITS, LATENESSES_A_WORD
from treeloop_fw.rig import recorder

CAUSES = {
    recorder.LOST_LOCK: "the lock was lost or the actuator stopped",
    recorder.AT_LIMIT: f"an input stayed at its limit for {recorder.STEPS_OF_TROUBLE} steps",
    recorder.OFF_MODEL: f"the plant was far off its model for {recorder.STEPS_OF_TROUBLE} steps",
    recorder.BY_PROGRAM: "the program asked for it",
}


@dataclass(frozen=True)
class Flight:
    """One row a step. `y` is NaN where no sample was known, and `is_first` starts a stream."""

    tables: Tables
    y: Floats
    u: Floats
    setpoint: Floats
    bits: Mask
    lateness: Ints  # [step, packet], also of those that came too late to be used
    delay: Ints
    locked: Mask
    driven: Mask
    fault: Ints
    is_first: Mask
    cause: str | None
    cause_step: int | None

    @property
    def arrived(self) -> Mask:
        """[step, packet], without the last steps, whose packets may have been on their way."""
        settled = max(len(self.bits) - self.tables.latency.most, 1)
        return self.bits[:settled, :: self.tables.scenario.channel.packet_bits]

    @property
    def latencies(self) -> Floats:
        """[step, packet] in seconds, to within a period; NaN for a packet that never came."""
        scenario, latency = self.tables.scenario, self.tables.latency
        late, low = self.lateness[: len(self.arrived)], latency.low or 0
        middles = (late + scenario.controller.delay - 0.5) * (scenario.plant.dt or 0)
        seconds = np.where(late <= latency.least, low, np.maximum(middles, low))
        return np.where(self.arrived | (late > 0), seconds, np.nan)

    def log(self) -> str:
        system = self.tables.scenario.system
        aims = [f"r{output + 1}" for output in system.law.tracked]
        names = [signal.symbol for signal in (*system.signals.y, *system.signals.u)]
        lines = [",".join(["t", *names, "received", "delay", "locked", "driven", "fault", *aims])]
        counts = np.column_stack(
            [self.bits.sum(axis=1), self.delay, self.locked, self.driven, self.fault]
        )
        parts = np.hstack([self.y, self.u]).tolist(), counts.tolist(), self.setpoint.tolist()
        for step, (signals, marks, aim) in enumerate(zip(*parts, strict=True)):
            lines.append(",".join(map(repr, [step, *signals, *marks, *aim])).replace("nan", ""))
        return "\n".join(lines) + "\n"

    def trace(self) -> str:
        if self.tables.latency.most:
            # A lost packet has a row too, or an outage at the end would not show.
            rows = (
                f"{seq},{int(each >= 0)},{1e3 * np.nan_to_num(each):.6g}\n"
                for seq, each in enumerate(self.latencies.ravel())
            )
            return "seq,received,latency_ms\n" + "".join(rows)
        head = f"# Each step has {self.arrived.shape[1]} of these. 1 is a packet that came in time."
        marks = "".join(map(str, self.arrived.astype(int).ravel()))
        return "\n".join([head, *textwrap.wrap(marks, 100), ""])


def flight_of(dump: Dump) -> Flight:
    """A row has the input that led up to it, so the last only completes the one before."""
    tables, system = dump.tables, dump.tables.scenario.system
    widths = [1, word_count(tables.code.n), system.outputs, system.inputs, len(system.law.tracked)]
    flags, masks, bins, inputs, aims, late = np.hsplit(dump.rows, np.cumsum(widths))
    flags, tracked = flags[:-1, 0], system.law.tracked
    is_known = flags[:, None] >> recorder.KNOWN_AT + np.arange(system.outputs) & 1
    samples = np.where(is_known, tables.bins_of(bins[:-1]), np.nan)
    return Flight(
        tables,
        y=system.trim.y + samples * tables.output_units,
        u=system.trim.u + inputs[1:] * tables.input_units,
        setpoint=system.trim.y[tracked] + aims[:-1] * tables.output_units[tracked],
        bits=unpack_bits(masks[:-1], tables.code.n) > 0,
        lateness=_unpacked(late[:-1], packet_count(tables.scenario.channel, tables.code.n)),
        delay=flags % (1 << recorder.KNOWN_AT) >> recorder.DELAY_AT,
        locked=flags & recorder.IS_LOCKED > 0,
        driven=flags & recorder.IS_DRIVEN > 0,
        fault=flags % (1 << recorder.DELAY_AT) >> recorder.FAULT_AT,
        is_first=flags & recorder.IS_FIRST > 0,
        cause=CAUSES.get(dump.cause),
        cause_step=max(len(flags) - dump.after, 0) if dump.cause else None,
    )


def _unpacked(words: Ints, packets: int) -> Ints:
    """Each packet's lateness. A loop that awaits none records none."""
    if not words.size:
        return np.zeros((len(words), packets), dtype=np.int64)
    word, place = np.divmod(np.arange(packets), LATENESSES_A_WORD)
    return np.asarray(words[:, word] >> place * LATENESS_BITS & (1 << LATENESS_BITS) - 1)
