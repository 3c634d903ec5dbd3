"""All that the boards are given for one scenario, and what each kind of sample must answer."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Literal

import numpy as np

from treeloop._arena import ranges
from treeloop._arena.boards import Demand
from treeloop._arena.builder import ArenaBuilder
from treeloop._arena.compact import Compact
from treeloop._arena.copies import code_name, kind_of
from treeloop._arena.fixed_point import FixedPoint
from treeloop._arena.limits import Limits, limits_of
from treeloop._arena.mending import add_mending
from treeloop._arena.nodes import add_control, add_latency, new_arena
from treeloop._arena.safe_input import far_from_trim
from treeloop._arena.uno import UnoDemand
from treeloop._arena.work import Prices
from treeloop._arrays import Floats, Ints, Mask
from treeloop._channel import Latency, Link, latency_of, link_of, trace_of
from treeloop._channel.damage import damage_of
from treeloop._reliability.lifetime import Lifetime, Reliability
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import crowded_line
from treeloop._scenario.latency import MAX_LATENCY
from treeloop.codes import Code
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config
from treeloop_fw.subset import Words

Role = Literal["observer", "controller"]

_FINGERPRINT_BITS = 28
# With no `plant.limit`, the loop is lost this far beyond what the controller's numbers hold.
_BEYOND_RANGE = 4


@dataclass(frozen=True, eq=False)
class Tables(ABC):
    """`treeloop._kinds` has a subclass for each kind of sample."""

    scenario: Scenario
    fixed: FixedPoint
    code: Code

    # Whether a gap in the samples ends by itself, so that waiting for a packet is no failure. Such
    # a loop needs no noise bound, and its life counts the limits that a gap can carry it past.
    waits_out_gaps: ClassVar[bool]
    proviso: ClassVar[str]  # of the theory's guarantee
    comments: ClassVar[dict[str, str]]  # on the keys of a designed scenario

    @property
    @abstractmethod
    def patience(self) -> int:
        """The oldest that the link's newest sample can be under lock, in steps, with lateness."""

    @property
    def blind_patience(self) -> int:
        """The same if no local sample comes either."""
        return self.patience

    @property
    def unreadable(self) -> Mask:
        """The outputs that can say that they have no reading."""
        return np.zeros(self.scenario.system.outputs, dtype=bool)

    @property
    @abstractmethod
    def rejoins(self) -> bool:
        """Whether a lost lock comes back."""

    @property
    @abstractmethod
    def relock_patience(self) -> int:
        """A run that ends unlocked for no longer than this is taken to be re-locking."""

    @property
    @abstractmethod
    def prices(self) -> Prices: ...

    @property
    def wrong_lock_steps(self) -> int | None:
        """The most steps in a row that a wrong estimate can be reported as locked, if known."""
        return None

    @property
    def sample_ranges(self) -> Floats:
        """In counts."""
        return np.full(self.scenario.system.outputs, np.inf)

    @abstractmethod
    def _fill(self, arena: ArenaBuilder, role: Role) -> None:
        """Add the bins, the code and the filter."""

    @abstractmethod
    def _bin_facts(self) -> tuple[int | None, list[int], list[object]]:
        """For the fingerprint: a snapshot's steps, what sets the bins, and anything further."""

    def _observer_facts(self) -> list[object] | None:
        """What sets the bins, if the observer does not depend on the controller's gain."""
        return None

    @abstractmethod
    def bins_of(self, indices: Ints) -> Floats:
        """The middles, in counts, of the bins that the flight recorder holds."""

    @abstractmethod
    def bin_widths(self, samples: Floats) -> Floats:
        """In counts, at these samples."""

    @abstractmethod
    def reliability(self, seed: int) -> Reliability:
        """On the scenario's link."""

    @abstractmethod
    def own_exponent(self, link: Link) -> float | None:
        """The delay exponent of this very code, if it is known exactly."""

    @abstractmethod
    def bearable_faults(self) -> tuple[int, Floats]:
        """Half the blackout and the largest kick that the loop should bear twice in a row."""

    @abstractmethod
    def describe_life(self, found: Reliability) -> list[str]: ...

    @abstractmethod
    def describe_recovery(self) -> list[str]: ...

    def describe_ranges(self) -> list[str]:
        return []

    @classmethod
    def describe_loop(cls, scenario: Scenario) -> str:
        code, quantizer = code_of(scenario), scenario.quantizer
        spacing = "logarithmic " if quantizer.bins_per_octave else ""
        bits = " + ".join(map(str, filter(None, quantizer.bits or ())))
        return (
            f"{spacing}{quantizer.kind} samples of {bits} bits, "
            f"and {code_name(kind_of(code), code.window)} in {code.n} bits"
        )

    def _life_text(self, life: Lifetime) -> str:
        return life.describe(self.scenario.design.mean_time_to_loss, self.scenario.system.dt)

    @cached_property
    def latency(self) -> Latency:
        return latency_of(self.scenario)

    @property
    def tracking(self) -> bool:
        """Whether the observer needs the inputs."""
        return self.fixed.tracking

    @property
    def output_units(self) -> Floats:
        return self.fixed.model.output_units

    @property
    def input_units(self) -> Floats:
        return self.fixed.model.input_units

    @property
    def state_ranges(self) -> Floats:
        """The largest of each of the plant's states that the controller's numbers can hold."""
        basis = self.fixed.model.basis[: self.scenario.system.states]
        return np.asarray(np.abs(basis).sum(axis=1) * LARGEST)

    @property
    def state_limits(self) -> Floats:
        limits = self.scenario.system.state_limits
        return np.where(np.isfinite(limits), limits, _BEYOND_RANGE * self.state_ranges)

    @cached_property
    def limits(self) -> Limits:
        return limits_of(self.scenario, self.fixed, self.sample_ranges)

    @cached_property
    def demand(self) -> Demand:
        facts = self.scenario, self.prices, 4 * len(self._arenas["controller"]), self.rejoins
        compact = self.compact("controller")
        return UnoDemand(*facts, compact) if compact.is_tight else Demand(*facts)

    @cached_property
    def deepest_delay(self) -> int:
        """The longest delay beside the latency that keeps the lock, or that the numbers hold."""
        numbers = ranges.deepest_delay(self.fixed.model, self.fixed.filter)
        return min(
            self.patience - self.latency.most, max(numbers - self.latency.least, min(numbers, 1))
        )

    @property
    def notices(self) -> list[str]:
        """What the user should know, although the scenario runs."""
        notices = self.demand.notices if self.scenario.board.kind else []
        if crowded := crowded_line(self.scenario.channel, self.code.n, self.scenario.plant.dt):
            notices.append(crowded)
        # Whoever sets it has chosen, and `design` says what that costs.
        if self.scenario.controller.safe is None and (far := far_from_trim(self.scenario)):
            notices.append(far)
        used = link_of(self.scenario).trace
        if used and (count := used.lost - trace_of(self.scenario).lost):
            notices.append(
                f"{count:,} packets of the trace are over {MAX_LATENCY} periods late, "
                "and count as lost."
            )
        return notices

    @cached_property
    def fingerprint(self) -> int:
        """Names what the boards and the host must agree on, and not how an arena is laid out.

        Flashed boards carry it, so what goes into it must never change.
        """
        fixed, controller = self.fixed, self.scenario.controller
        matrices = (fixed.dynamics, fixed.output_map, fixed.feedback, fixed.updates[-1])
        snapshot_steps, bins, further = self._bin_facts()
        facts = [
            *(self.code.to_strings(), self.code.k, list(self.scenario.quantizer.bits or ())),
            *(fixed.estimator, fixed.tracking, fixed.shared_start, snapshot_steps),
            *(controller.delay, controller.unlocked, controller.budget),
            [f"{unit:.6e}" for unit in (*self.output_units, *self.input_units)],
            [matrix.words for matrix in matrices],
            bins,
            self.limits.highest,
            (self.scenario.system.dt, self.scenario.channel.packet_bits),
            *further,
        ]
        if self.latency.most:
            facts += [("late", self.latency.least, self.latency.most)]
        limits, trim = self.limits, self.scenario.system.trim
        is_even = limits.lowest == [-count for count in limits.highest]
        if limits.setpoints or any(limits.safe) or not (is_even and trim.is_zero):
            facts += [limits.lowest, limits.safe, [f"{each:.6e}" for each in (*trim.y, *trim.u)]]
        return _digest(facts)

    @cached_property
    def link_fingerprint(self) -> int:
        """The same for what the observer and its packets depend on."""
        if (bins := self._observer_facts()) is None:
            return self.fingerprint
        scenario, code = self.scenario, self.code
        sizes = code.k, scenario.quantizer.bits, scenario.channel.packet_bits
        return _digest([code.to_strings(), *sizes, scenario.system.dt, *bins])

    def fingerprint_of(self, roles: Container[Role]) -> int:
        return self.fingerprint if "controller" in roles else self.link_fingerprint

    def memory(self, role: Role) -> Words:
        """A new arena, not yet started."""
        return self._arenas[role][:]

    def compact(self, role: Role) -> Compact:
        is_tight = self.scenario.board.kind == "uno"
        return Compact(role, self._arenas[role], partial(self._arena, role), is_tight)

    def stored(self, role: Role) -> bytes:
        """The arena up to its buffers, as `treeloop_fw.arena.load` reads it."""
        arena = self._arenas[role]
        return np.array(arena[: arena[config.FIRST_BUFFER]], dtype="<i4").tobytes()

    def settings(self, role: Role) -> dict[int, int]:
        """The words that never change, by offset."""
        arena = self._arenas[role]
        fixed = (config.ARENA_WORDS, *range(config.FIRST_SETTING, arena[config.FIRST_BUFFER]))
        return {offset: arena[offset] for offset in fixed}

    @cached_property
    def _arenas(self) -> dict[Role, Words]:
        return {role: self._arena(role).memory() for role in ("observer", "controller")}

    def _arena(self, role: Role, first_table: int = config.FIRST_TABLE) -> ArenaBuilder:
        arena = new_arena(self.scenario, self.fixed, first_table)
        arena[config.FINGERPRINT] = self.fingerprint_of([role])
        arena[config.LINK_PRINT], arena[config.REJOINS] = self.link_fingerprint, self.rejoins
        arena[config.PATIENCE], arena[config.SILENCE] = self.blind_patience, self.patience
        if role == "controller":
            add_latency(arena, self.latency)
            if (damage := damage_of(self.scenario)).mends:
                add_mending(arena, damage)
        self._fill(arena, role)
        if role == "controller":
            add_control(arena, self.scenario, self.fixed, self.limits, self.prices)
        return arena


def _digest(facts: list[object]) -> int:
    digest = hashlib.sha256(repr(facts).encode()).digest()
    return int.from_bytes(digest, "big") % (1 << _FINGERPRINT_BITS)


def code_of(scenario: Scenario) -> Code:
    code = scenario.code
    if code.k and code.generator is not None:
        return Code.from_strings(code.generator, code.k)
    if code.k and code.window and code.seed is not None:
        return Code.draw(code.n, code.k, code.window, code.seed, code.density)
    raise scenario.error("code", "is not complete. Design the scenario first.")
