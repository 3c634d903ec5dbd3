"""Choosing among all loops, from the plain packet to the paper's: the simplest of the best."""

import logging
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter

import numpy as np

from treeloop._arena import Tables
from treeloop._arena.boards import CHIPS
from treeloop._arena.hazards import Hazards
from treeloop._arena.refusals import round_up, too_fast
from treeloop._design.board import DoesNotFit, fitted_to_board
from treeloop._design.line import packings
from treeloop._design.mending import mendings
from treeloop._design.shortfall import unreliable
from treeloop._errors import InputError
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import balanced_model
from treeloop._kinds import build_tables
from treeloop._kinds.absolute.candidates import AbsoluteSearch, no_loop
from treeloop._kinds.absolute.counts import pinned_keys
from treeloop._kinds.candidate import (
    PRICE_OF_RECOVERY,
    Candidate,
    Design,
    Preference,
    best,
    enough_time,
    lasting,
)
from treeloop._kinds.relative.choice_of_k import design_lattice
from treeloop._kinds.relative.fit import sets_own_step
from treeloop._kinds.relative.quantizers import significant
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import bytes_per_step, most_packets
from treeloop._scenario.schema import CODE_KINDS
from treeloop._scenario.sensors import wrapped
from treeloop._sim.replay import replay_trace

_log = logging.getLogger("treeloop")

# A cost within this factor of the least is as good, and the simpler loop wins.
TIE = 1.004
# Absolute samples need no noise bound, which is worth this much more.
PRICE_OF_ROBUSTNESS = 1.015
# With more outputs, a message of the paper's quantisers has too few bits for each to be of use.
_MOST_LATTICE_OUTPUTS = 4
_MOST_REPLAYS = 6
_SHORTEST_WINDOW = 4
_SETPOINT_DEVIATIONS = 100


def complete(scenario: Scenario) -> Scenario:
    """Return the scenario with whatever it leaves out designed."""
    if _needs_no_design(scenario):
        return scenario
    result = design(scenario)
    # Whoever fixes k has chosen the reliability too.
    if result.shortfall and scenario.code.k is None:
        _log.warning(f"{scenario.name}: {result.shortfall} `treeloop design` tests that estimate.")
    return result.scenario


def designed_tables(scenario: Scenario) -> Tables:
    return build_tables(complete(scenario))


def design(scenario: Scenario) -> Design:
    """Minimise the cost, subject to the mean time to loss of lock."""
    try:
        if scenario.board.kind not in (None, "uno") and not scenario.board.kernels:
            return _design_for_board(scenario)
        return _design_for_line(scenario)
    except np.linalg.LinAlgError:
        raise too_fast(scenario) from None


def _design_for_board(scenario: Scenario) -> Design:
    """Viper needs no compiler, so it is taken unless compiled kernels allow a better loop."""
    in_viper, compiled = (
        scenario.replace({"board.kernels": each}) for each in ("viper", "compiled")
    )
    if not CHIPS[str(scenario.board.kind)].can_compile:
        return _design_for_line(in_viper)
    fastest = _design_for_line(compiled)
    same = fastest.scenario.replace({"board.kernels": "viper"})
    if build_tables(same).demand.fits:
        return replace(fastest, scenario=same)
    with suppress(InputError):
        plain = _design_for_line(in_viper)
        is_as_good = plain.chosen.weighed_cost <= PRICE_OF_ROBUSTNESS * fastest.chosen.weighed_cost
        is_as_prompt = fastest.scenario.controller.budget or not plain.scenario.controller.budget
        lasts = plain.chosen.time_to_loss >= enough_time([plain.chosen, fastest.chosen], scenario)
        if is_as_good and is_as_prompt and lasts:
            return plain
    return fastest


def _design_for_line(scenario: Scenario) -> Design:
    """Of the packings that are as good as the best, take the one with the fewest bytes."""
    if "n" in scenario.code.model_fields_set:
        return _design_for_damage(scenario)
    designs, refusals = [], []
    for packing in packings(scenario):
        try:
            designs.append(_design_for_damage(packing))
        except InputError as error:
            refusals.append(error)
    if not designs:
        if misfits := [each for each in refusals if isinstance(each, DoesNotFit)]:
            raise max(misfits, key=lambda each: each.rate)
        raise InputError(f"{refusals[0]} A higher channel.baud would leave room for more bits.")
    by_choice = {each.chosen: each for each in designs}

    def fewer_bytes(candidate: Candidate) -> int:
        designed = by_choice[candidate].scenario
        return -bytes_per_step(designed.channel, designed.code.n)

    return by_choice[best(lasting(list(by_choice), scenario), [(fewer_bytes, PRICE_OF_ROBUSTNESS)])]


def _design_for_damage(scenario: Scenario) -> Design:
    """Mending saves packets, but takes the board's time, and lets more wrong samples through."""
    designs: dict[Candidate, Design] = {}
    options = [scenario] if _needs_no_design(scenario) else mendings(scenario)
    for option in options:
        try:
            result = _design(option)
        except InputError:
            if option is options[-1] and not designs:
                raise
            continue
        designs[result.chosen] = result
        if not result.shortfall:
            break
    return designs[best(lasting(list(designs), scenario), [])]


def _design(scenario: Scenario) -> Design:
    channel = scenario.channel
    can_be_lean = scenario.code.n <= most_packets(channel) * channel.packet_bits
    if can_be_lean and not (channel.packet_format or channel.is_lean or _is_complete(scenario)):
        scenario = scenario.replace({"channel.packet_format": 2})
    if scenario.controller.track:
        scenario = scenario.replace({"controller.setpoint_range": setpoint_range(scenario)})
    hazards = Hazards(scenario)
    scenario = scenario.replace(
        {"controller.K": scenario.controller.K or significant(scenario.system.K)}
    )
    if _means_lattice(scenario):
        result = _held_to_trace(_lattice_on_board(scenario, hazards))
    else:
        result = _design_any(scenario, hazards)
    for notice in result.notices:
        _log.warning(f"{scenario.name}: {notice}")
    if result.chosen.time_to_loss < scenario.design.mean_time_to_loss:
        return replace(result, shortfall=unreliable(scenario, result.chosen))
    return result


def setpoint_range(scenario: Scenario) -> list[float]:
    """As given; or as far as the events go, half the sensor's range, or far beyond the noise."""
    if scenario.controller.setpoint_range:
        return list(scenario.controller.setpoint_range)
    system, model = scenario.system, balanced_model(scenario)
    tracked, state = system.law.tracked, SteadyLoop(model).covariances()[0]
    guess = _SETPOINT_DEVIATIONS * model.output_spread(state)
    readable = np.inf if system.output_range is None else system.output_range
    guess = np.where(readable < np.inf, readable / 2, guess * model.output_units)
    guess = np.where(system.sensors.turn_states.any(axis=1), system.sensors.turn / 2, guess)
    values = [event.value or () for event in scenario.events if event.kind == "setpoint"]
    asked = np.reshape(values, (-1, len(tracked))) - system.trim.y[tracked]
    asked = np.abs(wrapped(asked, system.sensors.turn[tracked]))
    is_asked = asked.any(axis=0) & ~system.sensors.turn_states[tracked].any(axis=1)
    ranges = np.where(is_asked, asked.max(0, initial=0), guess[tracked])
    return [round_up(each) for each in ranges]


def _needs_absolute(scenario: Scenario) -> bool:
    return scenario.quantizer.kind == "absolute" or bool(scenario._key_for_absolute_samples())


def _suits_lattice(scenario: Scenario) -> bool:
    """Its proofs need bounded noise, and its time to lock an idle input that holds the trim."""
    system = scenario.system
    is_loaded = any(event.kind == "load" for event in scenario.events)
    is_small = system.outputs <= _MOST_LATTICE_OUTPUTS
    return is_small and system.noise_is_bounded and not (is_loaded or system.trim.safe_input.any())


def _means_lattice(scenario: Scenario) -> bool:
    """Part of a code or quantiser, with no word of its kind, is part of the paper's."""
    code, quantizer, estimator = scenario.code, scenario.quantizer, scenario.estimator
    parts: list[object] = [quantizer.kind, quantizer.bits, quantizer.step, estimator.gain]
    parts += [code.k, code.window, code.seed, code.generator, scenario.numbers.resolution]
    is_begun = any(part is not None for part in parts) or estimator.kind not in (None, "kalman")
    return is_begun and not _needs_absolute(scenario)


def _design_any(scenario: Scenario, hazards: Hazards) -> Design:
    search, found = AbsoluteSearch(scenario, hazards, not _is_complete(scenario)), list[Candidate]()
    least_cost, longest_life = search.floor()
    enough = min(scenario.design.mean_time_to_loss, longest_life / 10)

    def is_settled(allowance: float) -> bool:
        """Whether no loop at all could be better by more than the allowance."""
        return any(
            each.weighed_cost <= allowance * least_cost
            and each.time_to_loss >= enough
            and (each.survived == 3 or each.ends_at_limit)
            for each in found
        )

    refusal: InputError | None = None
    for kind in [scenario.code.kind] if scenario.code.kind else CODE_KINDS:
        if not is_settled(TIE):
            found += search.candidates(kind)
    lattice = None
    is_open = _suits_lattice(scenario) or not found
    if is_open and not _needs_absolute(scenario) and not is_settled(PRICE_OF_ROBUSTNESS):
        try:
            lattice = _lattice_on_board(scenario, hazards)
        except InputError as error:
            refusal = error

    pool = found + ([lattice.chosen] if lattice else [])
    candidates = found + (lattice.candidates if lattice else [])
    built: dict[Candidate, Design] = {}
    while pool:
        chosen = _winner(pool if len(built) < _MOST_REPLAYS else list(built), scenario)
        if chosen in built:
            return replace(built[chosen], candidates=candidates)
        pool.remove(chosen)
        try:
            if lattice and chosen is lattice.chosen:
                result = _held_to_trace(lattice)
            else:
                result = _held_to_trace(_with_absolute(scenario, chosen))
        except InputError as error:
            # The last to be tried is not the one that asks least.
            refusal = error if refusal is None or chosen.kind == "uncoded" else refusal
            candidates.remove(chosen)
            continue
        # A replay may have changed its figures, so it must win again.
        built[result.chosen] = result
        pool.append(result.chosen)
        candidates[candidates.index(chosen)] = result.chosen
    raise refusal or no_loop(scenario)


def _lattice_on_board(scenario: Scenario, hazards: Hazards) -> Design:
    """A shorter window costs life, and saves time and memory."""
    result = design_lattice(scenario, hazards)
    while True:
        try:
            return fitted_to_board(result, may_ration=True)
        except DoesNotFit:
            if scenario.code.window or result.chosen.window <= _SHORTEST_WINDOW:
                raise
        window = max(result.chosen.window * 2 // 3, _SHORTEST_WINDOW)
        result = design_lattice(scenario.replace({"code.window": window}), hazards)


def _held_to_trace(result: Design) -> Design:
    """Build the loop's tables, and let a replay of the trace, if any, correct its figures."""
    replay = replay_trace(build_tables(result.scenario))
    if replay is None:
        return result
    chosen = result.chosen.held_to(replay)
    candidates = [chosen if each is result.chosen else each for each in result.candidates]
    return replace(result, chosen=chosen, candidates=candidates)


def _with_absolute(scenario: Scenario, chosen: Candidate) -> Design:
    """The complete scenario, if its tables can be built and its budget does not slow it."""
    designed = scenario.replace({**chosen.keys, "code.k": chosen.k, "code.window": chosen.window})
    designed = designed.replace(pinned_keys(designed, is_fresh=not _is_complete(scenario)))
    tables, budget = build_tables(designed), scenario.controller.budget
    is_free = not (scenario.code.kind or scenario.code.k or scenario.code.window)
    if budget and is_free and chosen.kind != "uncoded" and budget < tables.prices.unrationed:
        raise scenario.error(
            "controller.budget", f"= {budget} is too little for the codes that work here. Raise it."
        )
    return fitted_to_board(Design(designed, chosen, [chosen]), not is_free)


def _winner(pool: list[Candidate], scenario: Scenario) -> Candidate:
    if scenario.code.relock:
        most = max(each.survived for each in pool)
        pool = [each for each in pool if each.survived == most]
    pool = lasting(pool, scenario)
    cheapest, cost = min(pool, key=attrgetter("cost")), attrgetter("cost")
    sturdier: list[Preference] = [
        (lambda each: each.is_absolute and each.survived > cheapest.survived, PRICE_OF_RECOVERY),
        (attrgetter("is_absolute"), PRICE_OF_ROBUSTNESS),
    ]
    is_absolute = best(pool, sturdier, cost).is_absolute
    pool = [each for each in pool if each.is_absolute == is_absolute]
    return best(pool, [(lambda each: tuple(-rank for rank in each.complexity), TIE)])


def _needs_no_design(scenario: Scenario) -> bool:
    """A complete scenario with `byte_error` may have been stored before packets were mended."""
    is_open = scenario.channel.bit_error and scenario.controller.mend_bits is None
    return _is_complete(scenario) and not is_open


def _is_complete(scenario: Scenario) -> bool:
    code, quantizer, estimator = scenario.code, scenario.quantizer, scenario.estimator
    if not (code.k and code.window and quantizer.kind and quantizer.bits and estimator.kind):
        return False
    has_room = sum(quantizer.bits) < code.k < code.n
    return (
        (code.seed is not None or code.generator is not None)
        and (quantizer.step is not None or sets_own_step(scenario, estimator.kind))
        and (has_room or not code.relock or quantizer.kind == "absolute")
    )
