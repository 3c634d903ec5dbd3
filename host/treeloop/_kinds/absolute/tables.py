"""What a built loop with absolute samples answers: its arenas, prices, life and description."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from treeloop._arena.builder import ArenaBuilder
from treeloop._arena.coding import add_encoder
from treeloop._arena.copies import copies_of, is_copies, kind_of
from treeloop._arena.hazards import Hazards
from treeloop._arena.nodes import add_decoder, add_model
from treeloop._arena.tables import Role, Tables
from treeloop._arena.work import PIECE, Prices, common_prices, price_of_product
from treeloop._arrays import Floats, Ints, Mask
from treeloop._channel import Link, link_of
from treeloop._kinds.absolute.candidates import AbsoluteSearch, no_loop
from treeloop._kinds.absolute.counts import AbsolutePoint, to_absolute_point
from treeloop._kinds.absolute.gap_tables import GapTables, gap_tables
from treeloop._kinds.absolute.schedule import mask_of
from treeloop._kinds.candidate import Candidate
from treeloop._reliability.ages import age_exponent, age_tail, slowed
from treeloop._reliability.lifetime import Reliability, modelled
from treeloop._scenario import Scenario
from treeloop._scenario.sensors import SENSOR_KEYS
from treeloop._scenario.signals import listed
from treeloop._wording import about, span
from treeloop.codes import Code
from treeloop_fw.absolute.absolute_bins import NO_BIN, absolute_bin, absolute_middle
from treeloop_fw.coding.decoder import PRICE_OF_BIT
from treeloop_fw.layout import config, rows


@dataclass(frozen=True, eq=False)
class AbsoluteTables(Tables):
    fixed: AbsolutePoint

    waits_out_gaps = True
    proviso = "its samples stay in range"
    comments: ClassVar = {
        "code.k": "Message bits a step.",
        "code.window": "Steps in which a sample is sent.",
        "quantizer.step": "The finest bins' widths, in the outputs' units.",
        "quantizer.bins_per_octave": "Twice this many bins each way are the finest. Each further "
        "set is twice as wide.",
        "quantizer.no_reading": "A sample can say that its sensor has no reading.",
        "estimator.input_error": "After a start or an outage, the filter allows for a B that is "
        "off by this share.",
        "controller.patience": "The estimate is stale after this many steps without a sample.",
        "controller.local_patience": "Steps for which the loop acts on its local outputs alone.",
        "numbers.counts_per_bin": "With these fixed, a new gain leaves the observer as it is.",
    }

    @classmethod
    def build(cls, scenario: Scenario, code: Code) -> Self:
        return cls(scenario, to_absolute_point(scenario), code)

    @cached_property
    def gaps(self) -> GapTables:
        return gap_tables(self.scenario, self.code)

    @property
    def patience(self) -> int:
        return self.gaps.silence

    @property
    def blind_patience(self) -> int:
        return self.gaps.patience

    @property
    def rejoins(self) -> bool:
        return True

    @property
    def relock_patience(self) -> int:
        return self.blind_patience + 3 * self.code.window

    @property
    def sample_ranges(self) -> Floats:
        ranges, turns = self.fixed.spacing.end_of(self.fixed.outermost), self._turns
        return np.where((turns > 0) & (2 * ranges >= turns), np.inf, ranges)

    @property
    def _turns(self) -> Floats:
        return self.scenario.system.sensors.turn / self.output_units

    @property
    def unreadable(self) -> Mask:
        return self.fixed.spacing.spare

    @cached_property
    def prices(self) -> Prices:
        prices, sensors, outputs = (
            self._coding_prices(),
            self.scenario.system.sensors,
            len(self._turns),
        )
        turning = sensors.turn.any() * (price_of_product(self.fixed.output_map) + 30 * outputs)
        sifting = (sensors.are_mixed or sensors.has_glitch_rules) * 20 * outputs
        filtering = (
            prices.filtering + int(turning + sifting) + self.gaps.is_timed * (12 + 8 * outputs)
        )
        acting = prices.acting + int(turning) * len(self.scenario.system.law.tracked)
        prices = replace(prices, filtering=filtering, forecast=filtering, acting=acting)
        if not sensors.are_mixed:
            return prices
        # Each step has a forecast, which may be judged twice, and local samples to file.
        judging = 2 * len(self.gaps.rules) * (PIECE + 8 * outputs)
        unpaid = prices.unpaid + judging + 60 * int(sensors.is_local.sum())
        return replace(prices, unpaid=unpaid, lossy=prices.lossy + self.code.window * filtering)

    def _coding_prices(self) -> Prices:
        fixed, model = self.fixed, self.fixed.model
        # Finding a bin's middle takes a turn for each octave.
        octaves = int((fixed.outermost // fixed.spacing.octave_bins).sum())
        gain = max(map(price_of_product, self.gaps.gains))
        filing = 2 * PIECE + 70 * model.outputs
        update = gain + 12 * model.states + 4 * octaves + filing
        base = common_prices(fixed, self.code, self.latency, update)
        code = base.code
        if is_copies(code):
            reading = PIECE + 32 * len(copies_of(code)) + code.window * filing
            base = replace(base, shortcut=0, opening=0, release=0, equation=0, equation_piece=0)
            return replace(base, unpaid=0, collecting=reading, lossy=reading)
        collecting = filing + base.opening + 30 * code.k
        solving = code.k * base.equation + 3 * base.opening + code.window * collecting
        return replace(
            base,
            collecting=collecting,
            release=base.release + filing,
            # A step whose own first word is not enough takes an equation for each bit.
            lossy=2 * base.opening + code.n * PRICE_OF_BIT + 2 * code.k * base.equation_piece,
            joining=(self.code.window - 1) * solving,
        )

    def _fill(self, arena: ArenaBuilder, role: Role) -> None:
        fixed, system = self.fixed, self.scenario.system
        spacings = np.zeros((system.outputs, rows.SPACING_WORDS), dtype=int)
        spacings[:, rows.OCTAVE_BINS] = fixed.spacing.octave_bins
        spacings[:, rows.OUTERMOST] = fixed.outermost
        arena[config.ABSOLUTE] = 1
        arena[config.SPACINGS_AT] = arena.table(spacings.ravel())
        arena[config.LOCAL] = mask_of(system.sensors.is_local)
        arena[config.NO_READINGS] = mask_of(self.unreadable)
        arena[config.WRAPS] = mask_of(system.sensors.turn > 0)
        add_encoder(arena, self.code, as_copies=is_copies(self.code))
        if role == "controller":
            add_decoder(arena, self.scenario, self.prices)
            add_model(arena, fixed)
            self.gaps.add_schedule(arena)
            counts = system.outputs * (1 + arena[config.GLITCHES])
            end = arena[config.NOTES_END] = fixed.model.states + system.inputs + rows.AGES + counts
            arena.buffer(config.CHECKPOINT_AT, end)
            arena.buffer(config.FORECAST_AT, end)
            if arena[config.WRAPS]:
                arena[config.TRACKED_AT] = arena.table(system.law.tracked)
        if arena[config.WRAPS] or arena[config.GLITCHES] or arena[config.SETTLED_END]:
            self.gaps.add_habits(arena, with_states=role == "controller")

    def _bin_facts(self) -> tuple[None, list[int], list[object]]:
        fixed, plant = self.fixed, self.scenario.plant
        spacing = fixed.spacing.octave_bins.tolist(), fixed.outermost.tolist()
        further: list[object] = [spacing, self.patience]
        newer = [getattr(plant, key) for key in SENSOR_KEYS]
        newer += [self.scenario.estimator.input_error, self.scenario.quantizer.no_reading]
        if any(each is not None for each in newer):
            further += [newer, self.blind_patience]
        return None, [int(width) for width in fixed.filter.widths], further

    def _observer_facts(self) -> list[object] | None:
        if self.scenario.numbers.counts_per_bin is None:
            return None
        spacing, system = self.fixed.spacing, self.scenario.system
        whole = (
            spacing.bits,
            spacing.steps,
            spacing.octave_bins,
            spacing.spare,
            self.fixed.outermost,
        )
        reals = *self.output_units, *system.trim.y, *system.sensors.turn
        return [[each.tolist() for each in whole], [f"{each:.6e}" for each in reals]]

    def bins_of(self, indices: Ints) -> Floats:
        """A sample beyond the range has no bin."""
        m, middles = self.memory("controller"), np.full(indices.shape, np.nan)
        for (step, output), index in np.ndenumerate(indices):
            number = absolute_bin(m, output, int(index))
            if index != NO_BIN and abs(number) <= self.fixed.outermost[output]:
                middles[step, output] = np.sign(number) * absolute_middle(m, output, abs(number))
        return middles

    def bin_widths(self, samples: Floats) -> Floats:
        return self.fixed.spacing.widths(samples)

    @cached_property
    def _stated(self) -> Candidate:
        """This loop as the design rates it."""
        search = AbsoluteSearch(self.scenario, Hazards(self.scenario))
        for candidate in search.candidates(kind_of(self.code)):
            return candidate
        raise no_loop(self.scenario)

    def _ages(self, link: Link) -> Floats:
        sensors = self.scenario.system.sensors
        tail = age_tail(link, self.code, kind_of(self.code) == "tree")
        return slowed(tail, int(sensors.every[~sensors.is_local].min()))

    def reliability(self, seed: int) -> Reliability:
        ages, life = self._ages(link_of(self.scenario)), self._stated.time_to_loss
        exponent = age_exponent(ages)
        life = life if life < 1e299 else np.inf
        return Reliability(ages, exponent, (exponent,) * 2, modelled(life))

    def own_exponent(self, link: Link) -> float:
        return age_exponent(self._ages(link))

    def bearable_faults(self) -> tuple[int, Floats]:
        blackout = max(min(self.patience, self._stated.deepest_delay // 4), 1)
        return blackout, self._stated.surprise / 4 * self.scenario.system.process.bound

    def describe_life(self, found: Reliability) -> list[str]:
        lines = [
            f"It has {self.describe_loop(self.scenario)}. In {100 * found.tail[1]:.2g}% of steps, "
            "that step's samples are not all known."
        ]
        wrong = ", and so can wrong samples" * self.scenario.channel.states_damage
        lines.append(
            f"A long gap can take the plant past the range of its samples or a limit{wrong}. The "
            f"mean time to that is {self._life_text(found.life)}."
        )
        if found.life.high < (wanted := self.scenario.design.mean_time_to_loss):
            lines.append(f"That is short of design.mean_time_to_loss = {about(wanted)}.")
        return lines

    def describe_recovery(self) -> list[str]:
        again = "samples that it can decode" if kind_of(self.code) == "tree" else "packet"
        local, blind = [], self.blind_patience - self.latency.least
        if self.scenario.plant.local_outputs:
            steps, dt = self.scenario.controller.local_patience or 0, self.scenario.system.dt
            local.append(
                "Through an outage of the link, it acts on its local outputs for "
                f"{span(steps, dt)}; controller.local_patience sets that."
            )
        return [
            *local,
            f"After {span(blind, self.scenario.system.dt)} without "
            f"{'even a local' if local else 'a'} sample the controller stops acting. After that "
            f"or a restart, it acts again from the first {again}. A standalone controller must "
            "first find the stream, and so needs the packets of up to three steps.",
        ]

    def describe_ranges(self) -> list[str]:
        system = self.scenario.system
        ranges = [
            f"±{signal.amount(reach)} in {signal}"
            if reach < np.inf
            else f"a whole turn in {signal}"
            for signal, reach, is_local in zip(
                system.signals.y,
                self.sample_ranges * self.output_units,
                system.sensors.is_local,
                strict=True,
            )
            if not is_local
        ]
        return [f"The samples reach {listed(ranges)}."]
