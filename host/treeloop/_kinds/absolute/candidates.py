"""The best loop with absolute samples for each code of the family."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from treeloop._arena.copies import is_copies, kind_of, output_groups
from treeloop._arena.hazards import Hazards
from treeloop._arena.ranges import Recovery
from treeloop._arena.refusals import round_up
from treeloop._arena.tables import code_of
from treeloop._arrays import Floats
from treeloop._channel import link_of
from treeloop._channel.damage import damage_of, with_wrong_samples
from treeloop._channel.latency import latency_of, message_latency
from treeloop._errors import InputError
from treeloop._estimation.cost import price_of_error
from treeloop._estimation.kalman import SteadyLoop, kalman_gain
from treeloop._estimation.loads import controller_model
from treeloop._estimation.model import Filter
from treeloop._kinds.absolute.bit_shares import LEAST_BITS, SpacingSearch
from treeloop._kinds.absolute.counts import in_counts
from treeloop._kinds.absolute.family import Shape, shapes
from treeloop._kinds.absolute.gap_tables import LIKELY_DEVIATIONS
from treeloop._kinds.absolute.patience import patience_of
from treeloop._kinds.absolute.skipping import MixedLoop, SkippingLoop, SteadyState
from treeloop._kinds.absolute.spacing import Spacing, even_octave
from treeloop._kinds.candidate import SAFETY, Candidate
from treeloop._reliability.ages import OLDEST_AGE, age_tail, mean_field_tail, silence_tail
from treeloop._scenario import Scenario
from treeloop._scenario.schema import CODE_KINDS, MAX_ABSOLUTE_BITS
from treeloop.codes import Code
from treeloop_fw.control.fixed import LARGEST

# The outage that a loop must survive to count as surviving outages.
OUTAGE_STEPS = 7
_SURVIVAL_DEVIATIONS = 3.5
# Shares of the ideal cost: bins finer than this are of no use, and headroom this cheap is bought.
_PRICE_OF_FINEST = 5e-4
_PRICE_OF_HEADROOM = 1.5e-3
_PRICE_OF_AMPLE = 5e-3
_HEADROOMS = 4.0 ** np.arange(11, 0, -1)
# Where the bits cannot cover the range that is wanted, less is tried.
_SHORTFALLS = 4.0 ** -np.arange(10)
# A load or a wrong model holds a real plant this many times as far out as its noise does.
_FAR = 8
# A surprise of this many noise bounds is ample, and a fragile loop must be this much the cheaper.
_AMPLE_SURPRISE = 1000
_MOST_PENALTY = 0.008
_FINEST_SHARE = 1 / 8  # of the innovation; finer bins would only shorten the numbers' range
_STEPS_TO_COMPARE = 4
_BITS_WITH_ONE_TO_SPARE = 6  # of a sample that hardly misses its outermost bins


class AbsoluteSearch:
    def __init__(self, scenario: Scenario, hazards: Hazards, is_fresh: bool = False) -> None:
        self._scenario, self._link = scenario, link_of(scenario)
        model = self._model = controller_model(scenario)
        delay = scenario.controller.delay
        sensors, self._is_fresh = scenario.system.sensors, is_fresh
        loop = MixedLoop if model.is_local.any() or (model.every > 1).any() else SkippingLoop
        self._loop = loop(model, delay, len(self._link.latency.usual_shares) - 1)
        self._error_price = price_of_error(model)

        prior = model.A @ hazards.posterior @ model.A.T + model.W
        patience = scenario.controller.patience or patience_of(model, prior)
        if model.is_local.any():
            patience = scenario.controller.local_patience or OLDEST_AGE
        self._hazards = hazards.with_patience(
            patience + self._link.latency.most - self._link.latency.least
        )
        innovation = np.maximum(model.output_spread(prior), 1e-3)
        ideal = max(SteadyLoop(model).cost(delay), 1e-300)
        added = np.array(
            [SteadyLoop(model, widths=w).cost(delay) - ideal for w in np.diag(innovation)]
        )
        prices = np.maximum(added, 1e-6 * ideal) / innovation**2
        finest = np.sqrt(_PRICE_OF_FINEST * ideal / model.outputs / prices)
        finest = np.clip(finest, _FINEST_SHARE * innovation, innovation)

        steady = Filter(kalman_gain(model, finest), finest, 4 * innovation)
        counted = in_counts(scenario, model, steady, finest)[0]
        units = np.concatenate(
            [
                counted.basis.diagonal() / model.basis.diagonal(),
                counted.output_units / model.output_units,
                counted.input_units / model.input_units,
            ]
        )
        self._bounds = hazards.limits.copy()
        self._bounds[: len(units)] = np.minimum(self._bounds[: len(units)], LARGEST * units)
        # Samples that cover a whole turn have no range to leave. A little more allows for rounding.
        self._half_turns = np.where(sensors.turn > 0, sensors.turn / 2, np.inf) / model.output_units
        widest = np.minimum(self._bounds[hazards.outputs], 1.001 * self._half_turns)
        self._spare_from = LEAST_BITS + 1 if scenario._sends_no_reading() else MAX_ABSOLUTE_BITS + 1
        if is_fresh and scenario.quantizer.no_reading is None:
            self._spare_from = min(self._spare_from, _BITS_WITH_ONE_TO_SPARE)
        self._spacings = partial(
            SpacingSearch,
            model=model,
            prices=prices,
            finest=finest,
            widest=widest,
            spare_from=self._spare_from,
        )
        self._free_spacings = self._spacings(scenario.quantizer)

    def floor(self) -> tuple[float, float]:
        """The cost and the life if any packet brought all past samples exactly."""
        tail = silence_tail(self._link)
        shares = latency_of(self._scenario, 1).usual_shares
        best = self._loop.steady_state(tail, shares, OLDEST_AGE, None)
        return best.cost if best else np.inf, self._hazards.life(tail, self._bounds).steps

    def candidates(self, kind: str) -> Iterator[Candidate]:
        """One for each code of this kind that works, until larger messages only do worse."""
        code, given = self._scenario.code, self._scenario.quantizer.bits
        least = sum(given) if given else LEAST_BITS * int((~self._model.is_local).sum())
        if code.generator or (code.seed is not None and code.k and code.window):
            own = code_of(self._scenario)
            found = [Shape(kind_of(own), own.k, own.window, given=own)]
        else:
            k = code.k or (least if given else None)
            found = [s for each in CODE_KINDS for s in shapes(self._link, each, k, code.window)]
        last: Candidate | None = None
        for shape in found:
            is_wanted = shape.kind == kind and shape.room >= least
            if is_wanted and (candidate := self._candidate(shape, self._free_spacings)):
                yield candidate
                yield from self._aligned(shape, candidate)
                if shape.kind in ("block", "tree") and last and _is_worse(candidate, last):
                    return
                last = candidate

    def _aligned(self, shape: Shape, free: Candidate) -> Iterator[Candidate]:
        """Equal shares that keep to the packets, so that one loss takes fewer outputs with it."""
        quantizer, is_sent = self._scenario.quantizer, ~self._model.is_local
        outputs = np.count_nonzero(is_sent)
        share, packet = shape.room // outputs, self._link.packet_bits
        bits = tuple((share * is_sent).tolist())
        is_aligned = shape.room > packet > 1 and not (share % packet and packet % share)
        is_new = outputs > 1 and not quantizer.bits and bits != tuple(free.keys["quantizer.bits"])
        if is_aligned and is_new and share <= MAX_ABSOLUTE_BITS and shape.stride:
            search = self._spacings(quantizer.model_copy(update={"bits": bits}))
            yield from filter(None, [self._candidate(shape, search)])

    def _steady_state(
        self, tail: Floats, shape: Shape, spacing: Spacing | None
    ) -> SteadyState | None:
        latency = message_latency(self._scenario, shape.room, self._link.erasure)
        return self._loop.steady_state(tail, latency.usual_shares, shape.window, spacing)

    def _code(self, shape: Shape, k: int) -> Code:
        code = self._scenario.code
        if code.seed is not None:
            return Code.draw(code.n, k, shape.window, code.seed, code.density)
        return shape.code(self._link, k)

    def _candidate(self, shape: Shape, search: SpacingSearch) -> Candidate | None:
        scenario, hazards = self._scenario, self._hazards
        code = self._code(shape, shape.room)
        tail = age_tail(self._link, code, shape.kind == "tree")
        exact = self._steady_state(tail, shape, None)
        if exact is None:
            return None
        jitter = self._link.latency.usual_jitter
        outage = min(OUTAGE_STEPS + self._steps_to_join(shape) + jitter, OLDEST_AGE)
        # A range is of no use past the point where a limit ends the loop.
        longest = hazards.life(tail, self._bounds).steps
        life = SAFETY * min(scenario.design.mean_time_to_loss, longest)
        wanted = np.maximum(hazards.ranges_for(tail, life), 2 * hazards.start[hazards.outputs])
        if scenario.code.relock:
            wanted = wanted.clip(_SURVIVAL_DEVIATIONS * hazards.by_age[outage, hazards.outputs])
        for shortfall in _SHORTFALLS:
            if fitted := self._fit(shape, search, tail, shortfall * wanted, exact):
                break
        else:
            return None
        spacing, steady_state = fitted

        bits = spacing.bits * ~self._model.is_local
        k = scenario.code.k or int(bits.sum())
        if k != code.k:
            code = self._code(shape, k)
            tail = age_tail(self._link, code, shape.kind == "tree")
        if is_copies(code) and len(output_groups(code, bits[bits > 0], self._link.packet_bits)) > 1:
            # Each output's gaps add their own share to the cost. The life counts them all.
            apart = mean_field_tail(self._link, code, bits)
            steady_state = self._steady_state(apart, shape, spacing) or steady_state
        bounds, scale = self._bounds.copy(), self._scale(steady_state)
        ranges = np.minimum(bounds[hazards.outputs], spacing.ranges)
        bounds[hazards.outputs] = np.where(ranges < self._half_turns, ranges, np.inf)
        reach = _SURVIVAL_DEVIATIONS * scale * hazards.by_age + hazards.drift
        holds = (reach <= bounds * 1.001).all(axis=1)
        deepest, join = int(np.append(holds, False).argmin()) - 1, self._steps_to_join(shape)
        with np.errstate(divide="ignore"):
            surprise, most = ((each / hazards.kick).min() for each in (bounds, self._bounds))
        coarseness = search.excess(spacing, _FAR * steady_state.spread) / steady_state.cost
        is_cramped = 2 * surprise < min(most, _AMPLE_SURPRISE)
        harm = self._harm_of_wrong_packet(code, tail, surprise)
        life = with_wrong_samples(hazards.life(tail, bounds, scale).steps, scenario, harm)
        return Candidate(
            keys=self._keys(spacing, code),
            kind=kind_of(code),
            sample_bits=int(bits.sum()),
            k=k,
            window=code.window,
            cost=steady_state.cost,
            time_to_loss=life,
            ends_at_limit=hazards.life(tail, hazards.limits, scale).steps < SAFETY * life,
            deepest_delay=max(deepest - jitter, 0),
            recovery=Recovery(
                start=join,
                kick=0 if surprise > 1 else None,
                reset=join if deepest >= join + jitter else None,
                blackout=join if deepest >= outage else None,
            ),
            surprise=float(surprise),
            fragility_penalty=min(np.inf if is_cramped else coarseness / _FAR, _MOST_PENALTY),
        )

    def _harm_of_wrong_packet(self, code: Code, tail: Floats, surprise: float) -> float:
        """The share of them that may end the loop. The filter skips one far sample, but not two."""
        sensors = self._scenario.system.sensors
        is_screened = sensors.glitch_run[~sensors.is_local].all() and surprise > LIKELY_DEVIATIONS
        if not is_screened or kind_of(code) in ("block", "tree"):  # a decoder loses its lock
            return 1
        brings_two = tail[1] * (code.window > 1)
        return float(min(damage_of(self._scenario).wrong_steps * code.window + brings_two, 1))

    def _fit(
        self, shape: Shape, search: SpacingSearch, tail: Floats, wanted: Floats, exact: SteadyState
    ) -> tuple[Spacing, SteadyState] | None:
        """Cover the wanted ranges, scaled for the bins' own noise, and as much more as is cheap."""
        steady_state, scale = exact, 1.0
        for _ in range(3):
            spacing = self._sturdiest(search, shape.room, scale * wanted, steady_state)
            found = self._steady_state(tail, shape, spacing)
            if found is None:
                return None
            steady_state, last, scale = found, scale, 1.05 * self._scale(found)
            if scale <= 1.05 * last or (spacing.ranges >= scale * wanted).all():
                break
        return spacing, steady_state

    def _sturdiest(
        self, search: SpacingSearch, room: int, ranges: Floats, steady_state: SteadyState
    ) -> Spacing:
        """Buy ample headroom, then bins that stay fine further out, and then more headroom."""
        usual, far = steady_state.spread, _FAR * steady_state.spread
        price = _PRICE_OF_HEADROOM * steady_state.cost
        least = search.excess(search.best(room, ranges, usual), usual)
        ample = _AMPLE_SURPRISE * self._hazards.kick[self._hazards.outputs]
        for wider in np.maximum(ranges, np.outer([*_SHORTFALLS[:4], 0], ample)):
            cheapest = search.best(room, wider, usual)
            if search.excess(cheapest, usual) <= least + _PRICE_OF_AMPLE * steady_state.cost:
                break
        ranges = wider
        allowed = search.excess(cheapest, usual) + price
        fine = search.best(room, ranges, far)
        if search.excess(fine, usual) > allowed:
            return cheapest
        for headroom in _HEADROOMS:
            wide = search.best(room, headroom * ranges, far)
            is_fine = search.excess(wide, far) <= search.excess(fine, far) + price
            if is_fine and search.excess(wide, usual) <= allowed:
                return wide
        return fine

    def _scale(self, steady_state: SteadyState) -> float:
        """How much further out than on an ideal link a gap leaves the plant."""
        ours, ideal = (
            np.sum(self._error_price * self._model.open_loop(each, _STEPS_TO_COMPARE)[-1])
            for each in (steady_state.posterior, self._hazards.posterior)
        )
        return float(np.sqrt(max(ours / ideal, 1))) if ideal > 0 else 1.0

    def _steps_to_join(self, shape: Shape) -> int:
        """Steps from the end of an outage until the controller acts again."""
        spare = self._link.n * (1 - self._link.erasure) - shape.room
        if shape.kind != "tree":
            return 1
        return 1 + int(np.ceil((shape.window - 1) * shape.room / max(spare, 0.1)))

    def _keys(self, spacing: Spacing, code: Code) -> dict[str, Any]:
        given = self._scenario.quantizer
        steps = spacing.steps * self._model.output_units
        octave_bins = np.where(spacing.is_even, even_octave(spacing.bits), spacing.octave_bins)
        keys = {
            "quantizer.kind": "absolute",
            "quantizer.bits": (spacing.bits * ~self._model.is_local).tolist(),
            "quantizer.step": given.step or [round_up(step) for step in steps],
            "estimator.kind": "kalman",
        }
        if spacing.spare.all() and given.no_reading is None and self._is_fresh:
            keys["quantizer.no_reading"] = True
        if not (given.bins_per_octave or spacing.is_even.all()):
            keys["quantizer.bins_per_octave"] = octave_bins.tolist()
        if self._scenario.code.seed is None:
            keys["code.kind"] = self._scenario.code.kind or kind_of(code)
            keys["code.generator"] = code.to_strings()
        return keys


def _is_worse(candidate: Candidate, other: Candidate) -> bool:
    return candidate.cost > other.cost and candidate.time_to_loss < other.time_to_loss


def no_loop(scenario: Scenario) -> InputError:
    return scenario.error(
        "code.n",
        f"= {scenario.code.n} leaves no loop with absolute samples that holds this plant on this "
        "link. Raise it, sample faster, or remove the keys that fix the code and the quantiser.",
    )
