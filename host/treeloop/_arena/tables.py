"""All that the boards are given for one scenario."""

import hashlib
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from treeloop._arena import ranges
from treeloop._arena.absolute import AbsolutePoint, to_absolute_point
from treeloop._arena.boards import Demand
from treeloop._arena.copies import kind_of
from treeloop._arena.fixed_point import FixedPoint, to_fixed_point
from treeloop._arena.limits import Limits, limits_of
from treeloop._arena.nodes import controller_arena, observer_arena
from treeloop._arena.snapshots import Snapshots
from treeloop._arena.work import Prices, price_list
from treeloop._arrays import Floats
from treeloop._channel import link_of
from treeloop._estimation.fit import sets_own_step
from treeloop._scenario import NORMAL_BOUND, Scenario
from treeloop._scenario.airtime import crowded_line
from treeloop.codes import Code
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config
from treeloop_fw.subset import Words

Role = Literal["observer", "controller"]

_FINGERPRINT_BITS = 28
# The share of a snapshot must fit a word. Any further spare bits are sent as zeros.
_MOST_RELOCK_BITS = 24
# With no `plant.limit`, the loop is lost this far beyond what the controller's numbers hold.
_BEYOND_RANGE = 4


@dataclass(frozen=True, eq=False)
class Tables:
    scenario: Scenario
    fixed: FixedPoint
    code: Code

    @property
    def tracking(self) -> bool:
        """Whether the observer needs the inputs."""
        return self.fixed.tracking

    @property
    def absolute(self) -> AbsolutePoint | None:
        return self.fixed if isinstance(self.fixed, AbsolutePoint) else None

    @property
    def patience(self) -> int:
        """The most steps without a sample that can keep the lock."""
        return self.absolute.patience if self.absolute else self.code.window

    @property
    def output_units(self) -> Floats:
        return self.fixed.model.output_units

    @property
    def input_units(self) -> Floats:
        return self.fixed.model.input_units

    @property
    def state_ranges(self) -> Floats:
        """The largest of each of the plant's states that the controller's numbers can hold."""
        return np.asarray(np.abs(self.fixed.model.basis).sum(axis=1) * LARGEST)[
            : self.scenario.system.states
        ]

    @property
    def state_limits(self) -> Floats:
        limits = self.scenario.system.state_limits
        return np.where(np.isfinite(limits), limits, _BEYOND_RANGE * self.state_ranges)

    @cached_property
    def limits(self) -> Limits:
        return limits_of(self.scenario, self.fixed)

    @cached_property
    def snapshots(self) -> Snapshots | None:
        return snapshots_of(self.fixed, self.code.k - sum(self.scenario.quantizer.bits or ()))

    @cached_property
    def prices(self) -> Prices:
        return price_list(self.fixed, self.code, self.snapshots)

    @cached_property
    def demand(self) -> Demand:
        return Demand(self.scenario, self.prices, 4 * len(self._arenas["controller"]))

    @cached_property
    def deepest_delay(self) -> int:
        """The longest delay that keeps the lock: the patience, or less if the numbers end first."""
        return min(self.patience, ranges.deepest_delay(self.fixed.model, self.fixed.filter))

    @cached_property
    def recovery(self) -> ranges.Recovery | None:
        if self.snapshots is None:
            return None
        link, code = link_of(self.scenario), self.code
        lag = self.prices.steps_to_join(self.scenario.controller.budget)
        return outages_of(self.fixed, self.scenario.system.input_limit).recovery(
            self.snapshots, link, code.k, code.window, lag
        )

    @property
    def wrong_lock_steps(self) -> int | None:
        """The most steps in a row that a wrong estimate can be reported as locked."""
        if self.snapshots is None:
            return None
        return 2 * self.snapshots.longest_to_send + self.snapshots.snapshot_steps + self.code.window

    @property
    def relock_patience(self) -> int:
        """A run that ends unlocked for no longer than this is taken to be re-locking."""
        if self.absolute:
            return self.patience + 3 * self.code.window
        return 3 * self.code.window + 2 * self.snapshots.longest_to_send if self.snapshots else 0

    @cached_property
    def notices(self) -> list[str]:
        """What the user should know, although the scenario runs."""
        notices = (
            [self.demand.describe()] if self.scenario.board.kind and not self.demand.fits else []
        )
        if crowded := crowded_line(self.scenario.channel, self.code.n, self.scenario.plant.dt):
            notices.append(crowded)
        if sets_own_step(self.fixed.estimator, self.tracking) and self.scenario.quantizer.step:
            notices.append("quantizer.step is not used: the cuboid sets the tracking bins' width.")
        if not (self.absolute or self.scenario.system.noise_is_bounded):
            notices.append(
                f"Normal noise has no bound. These bins are proven for {NORMAL_BOUND} deviations, "
                'and a larger draw can cost the lock; quantizer.kind = "absolute" needs no bound.'
            )
        if self.recovery and self.recovery.start is None:
            notices.append(
                "From the edge of plant.initial_bound, the plant may be out of reach before the "
                'first lock. Lower the bound, or use quantizer.kind = "absolute".'
            )
        elif self.recovery and self.recovery.kick is None:
            notices.append(
                "A fault will be noticed, but the plant may be out of reach before the lock is "
                "back. Absolute samples need no time to re-lock: leave the code and the quantiser "
                "to `treeloop design`, with code.relock = true."
            )
        return notices

    @cached_property
    def fingerprint(self) -> int:
        """Names what the boards and the host must agree on, and not how an arena is laid out.

        Flashed boards carry it, so what goes into it must never change.
        """
        fixed, snapshots, controller = self.fixed, self.snapshots, self.scenario.controller
        matrices = (fixed.dynamics, fixed.output_map, fixed.feedback, fixed.updates[-1])
        facts = [
            *(self.code.to_strings(), self.code.k, list(self.scenario.quantizer.bits or ())),
            *(
                fixed.estimator,
                fixed.tracking,
                fixed.shared_start,
                snapshots and snapshots.snapshot_steps,
            ),
            *(controller.delay, controller.unlocked, controller.budget),
            [f"{unit:.6e}" for unit in (*self.output_units, *self.input_units)],
            [matrix.words for matrix in matrices],
            self._bin_facts(),
            self.limits.highest,
            (self.scenario.system.dt, self.scenario.channel.packet_bits),
        ]
        if absolute := self.absolute:
            spacing = absolute.spacing.octave_bins.tolist(), absolute.outermost.tolist()
            facts += [spacing, absolute.patience]
        limits, trim = self.limits, self.scenario.system.trim
        is_even = limits.lowest == [-count for count in limits.highest]
        if limits.setpoints or any(limits.safe) or not (is_even and trim.is_zero):
            facts += [limits.lowest, limits.safe, [f"{each:.6e}" for each in (*trim.y, *trim.u)]]
        digest = hashlib.sha256(repr(facts).encode()).digest()
        return int.from_bytes(digest, "big") % (1 << _FINGERPRINT_BITS)

    def _bin_facts(self) -> list[int]:
        """What sets the bins: their widths, or the recursion of a cuboid that they follow."""
        fixed = self.fixed
        if sets_own_step(fixed.estimator, fixed.tracking):
            return [int(count) for count in (*fixed.model.x0, *fixed.model.v, *fixed.growth)]
        return [int(width) for width in fixed.filter.widths]

    def memory(self, role: Role) -> Words:
        """A new arena, not yet started."""
        return self._arenas[role][:]

    def stored(self, role: Role) -> bytes:
        """The arena up to its buffers, as `treeloop_fw.arena.load` reads it."""
        arena = self._arenas[role]
        words = arena[: arena[config.FIRST_BUFFER]]
        if sys.byteorder == "big":
            words.byteswap()
        return words.tobytes()

    def settings(self, role: Role) -> dict[int, int]:
        """The words that never change, by offset."""
        arena = self._arenas[role]
        fixed = (config.ARENA_WORDS, *range(config.FIRST_SETTING, arena[config.FIRST_BUFFER]))
        return {offset: arena[offset] for offset in fixed}

    def with_code(self, code: Code) -> "Tables":
        """The same loop with another code of the same n and k."""
        return replace(self, code=code)

    @cached_property
    def _arenas(self) -> dict[Role, Words]:
        parts = (self.scenario, self.fixed, self.code, self.snapshots, self.fingerprint)
        return {
            "observer": observer_arena(*parts),
            "controller": controller_arena(*parts, self.prices),
        }


def snapshots_of(fixed: FixedPoint, relock_bits: int) -> Snapshots | None:
    if fixed.acquisition is None:
        return None
    period_bits = int((np.log2(fixed.filter.widths) + fixed.bits).min())
    relock_bits = min(relock_bits, _MOST_RELOCK_BITS)
    return Snapshots(
        relock_bits, fixed.acquisition.snapshot_steps, fixed.model.outputs, period_bits
    )


def outages_of(fixed: FixedPoint, input_limit: Floats | None) -> ranges.Outages:
    periods = fixed.filter.widths * 2.0**fixed.bits
    return ranges.Outages(fixed.model, fixed.filter, periods, fixed.shared_start, input_limit)


def code_of(scenario: Scenario) -> Code:
    code = scenario.code
    if code.k and code.generator is not None:
        return Code.from_strings(code.generator, code.k)
    if code.k and code.window and code.seed is not None:
        return Code.draw(code.n, code.k, code.window, code.seed, code.density)
    raise scenario.error("code", "is not complete. Design the scenario first.")


def build_tables(scenario: Scenario) -> Tables:
    """Turn a scenario from `complete` into integers, or say why it cannot work."""
    code, wanted = code_of(scenario), scenario.code.kind
    if wanted and (kind := kind_of(code)) != wanted and scenario.code.generator:
        raise scenario.error(
            "code.kind",
            f'= "{wanted}", and code.generator is a code of the kind "{kind}". Remove one.',
        )
    absolute = scenario.quantizer.kind == "absolute"
    fixed = to_absolute_point(scenario, code) if absolute else to_fixed_point(scenario)
    tables = Tables(scenario, fixed, code)
    budget, least = scenario.controller.budget, tables.prices.least_budget
    if budget is not None and budget < least:
        raise scenario.error(
            "controller.budget",
            f"= {budget} is too little to work off a backlog, or to join a running stream. "
            f"Use at least {least}.",
        )
    return tables
