"""The best quantiser and estimator for a given number of bits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from treeloop._arena.refusals import round_up
from treeloop._arrays import Floats
from treeloop._errors import InputError
from treeloop._estimation.cost import ideal_cost
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Filter, Model
from treeloop._kinds.relative.counts import RelativePoint, to_relative_point
from treeloop._kinds.relative.fit import Fitting, filter_for_widths, sets_own_step
from treeloop._scenario import Scenario
from treeloop._scenario.modes import hidden_modes

Bits = tuple[int, ...]

# The fixed-point design does not depend on the code, whose size may not be settled yet.
WITHOUT_CODE = {"code.k": None, "code.generator": None}

# The share of the bins that the real-valued design may use; the rest is for rounding.
_ROOM = 0.96
# A filter that trusts its samples more than Kalman's has a smaller worst case.
_TRUSTS = (1.0, 8.0, 1000.0)
# With relock, bins are widened to hold the start at this price. This near the ideal, tuning stops.
_SMALL_PRICE = 1.02
# Rounding, or starting from a snapshot, can need wider bins than the steady state does.
_WIDENINGS = (1.0, 1.05, 1.15, 1.4, 2.0, 3.0)


def significant(matrix: Floats) -> list[list[float]]:
    """A matrix as it is written to a scenario: as precise as the firmware's coefficients."""
    return [[float(f"{entry:.9g}") for entry in row] for row in matrix]


@dataclass(frozen=True, eq=False)
class Quantization:
    """A quantiser and a filter, designed in real numbers."""

    scenario: Scenario
    bits: Bits
    estimator: str
    model: Model
    filter: Filter

    @cached_property
    def cost(self) -> float:
        """The cost when every message is decoded at once."""
        fit, delay = self.filter, self.scenario.controller.delay
        return SteadyLoop(self.model, fit.gain, fit.widths).cost(delay)

    def keys(self, widening: float = 1.0) -> dict[str, Any]:
        """The scenario's keys for this choice, rounded as a person would write them."""
        scenario, model = self.scenario, self.model
        keys: dict[str, Any] = {"quantizer.bits": self.bits, "estimator.kind": self.estimator}
        if not (scenario.quantizer.step or sets_own_step(scenario, self.estimator)):
            steps = widening * self.filter.widths * model.output_units
            keys["quantizer.step"] = [round_up(step) for step in steps]
        if self.estimator == "kalman" and scenario.estimator.gain is None:
            gain = np.where(np.abs(self.filter.gain) < 1e-9, 0, self.filter.gain)
            gain = model.basis @ gain / model.output_units
            keys["estimator.gain"] = significant(gain)
        return keys

    @cached_property
    def proven(self) -> tuple[dict[str, Any], RelativePoint] | InputError:
        """The keys that still work in whole counts, and that design; or else the reason."""
        for widening in _WIDENINGS[: 1 if self.scenario.quantizer.step else None]:
            keys = self.keys(widening)
            try:
                return keys, to_relative_point(self.scenario.replace({**WITHOUT_CODE, **keys}))
            except InputError as error:
                refusal = error
        return refusal


class QuantizerSearch:
    """Finds quantizations for a scenario whose `relock` and quantiser kind are decided."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        system, given = scenario.system, scenario.estimator
        kinds: list[str] = [given.kind or "kalman"]
        companion = system.outputs == 1 and not len(hidden_modes(system.A, system.C))
        if given.kind is None and given.gain is None and companion:
            kinds.append("cuboid")
        self._fittings = [Fitting(scenario, kind) for kind in kinds]
        self._found: dict[Bits, Quantization | None] = {}
        self._by_total: dict[int, Quantization | None] = {}
        self._ideal = ideal_cost(scenario)

    def with_bits(self, bits: Bits) -> Quantization | None:
        """The cheapest quantization with these bits for each output, if any works."""
        if bits not in self._found:
            options = (option for each in self._fittings for option in self._options(bits, each))
            self._found[bits] = _cheapest(options)
        return self._found[bits]

    def with_total(self, total: int) -> Quantization | None:
        """Try `first_shares`, and one more bit for each output of the best sharing of fewer."""
        outputs = self._scenario.system.outputs
        if total < outputs:
            return None
        if total not in self._by_total:
            shares = [self.first_shares(total)]
            if outputs > 1 and (fewer := self.with_total(total - 1)):
                shares += map(tuple, (np.eye(outputs, dtype=int) + fewer.bits).tolist())
            self._by_total[total] = _cheapest(filter(None, map(self.with_bits, shares)))
        return self._by_total[total]

    def as_given(self, bits: Bits) -> dict[str, Any]:
        """Keys for these bits and the first estimator, working or not, to explain a failure."""
        first = self._fittings[0]
        step = self._scenario.quantizer.step or (1e6 * first.model.output_units).tolist()
        return {"quantizer.bits": bits, "estimator.kind": first.estimator, "quantizer.step": step}

    def first_shares(self, total: int) -> Bits:
        """Share the bits evenly, or as the given steps need."""
        first, model = self._fittings[0], self._fittings[0].model
        bits, need = np.ones(model.outputs, dtype=int), np.ones(model.outputs)
        if (widths := first.widths) is not None:
            fit = filter_for_widths(model, first.estimator, widths, first.gain)
            need = need if fit is None else fit.reach / widths
        for _ in range(total - model.outputs):
            bits[np.argmax(need / (2.0**bits - 1))] += 1
        return tuple(bits.tolist())

    def _options(self, bits: Bits, fitting: Fitting) -> Iterator[Quantization]:
        scenario, model, kind = self._scenario, fitting.model, fitting.estimator
        tuned = kind == "kalman" and not (scenario.estimator.gain or scenario.quantizer.step)
        best = np.inf
        for trust in _TRUSTS if tuned else _TRUSTS[:1]:
            option = self._option(bits, fitting, model, trust)
            if scenario.code.relock and model.x0.any() and not self._is_near_ideal(option):
                settled = self._option(bits, fitting, model.from_rest(), trust)
                if settled and not (option and option.cost <= _SMALL_PRICE * settled.cost):
                    option = settled
            if option:
                yield option
                if option.cost > best or self._is_near_ideal(option):
                    return
                best = option.cost

    def _is_near_ideal(self, option: Quantization | None) -> bool:
        return option is not None and option.cost <= _SMALL_PRICE * self._ideal

    def _option(self, bits: Bits, how: Fitting, model: Model, trust: float) -> Quantization | None:
        bins, widths = how.bins(bits), None if how.sets_own_step else how.widths
        room = _ROOM if widths is None and not how.sets_own_step else 1.0
        fit = how.filter(model, room * bins, widths, how.gain, trust)
        if fit and widths is not None and fit.wraps(bins):
            fit = None
        option = fit and Quantization(self._scenario, bits, how.estimator, model, fit)
        # An ill-conditioned companion form can defeat the arithmetic of its covariances.
        with np.errstate(all="ignore"):
            return option if option and 0 <= option.cost < np.inf else None


def _cheapest(options: Iterable[Quantization]) -> Quantization | None:
    return min(options, key=lambda option: option.cost, default=None)
