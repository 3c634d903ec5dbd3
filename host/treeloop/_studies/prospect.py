"""How often a built loop is delayed and how long it lasts, for `check` and `compare`."""

from dataclasses import dataclass, replace

import numpy as np

from treeloop._arena import Tables
from treeloop._channel import link_of
from treeloop._design import design
from treeloop._design.replay import Replay, replay_trace
from treeloop._reliability.ages import age_exponent, age_tail
from treeloop._reliability.importance import MeasuredTail, measure_tail
from treeloop._reliability.recorded import recorded_time_to_loss
from treeloop._studies.counting import counted

# How far counted lives have been from modelled ones, which take noise as normal and so err short.
_MODEL_ERRORS = 1 / 3, 30


@dataclass(frozen=True)
class Prospect:
    tail: MeasuredTail
    method: str  # of its time to loss: "sampled", "extrapolated", "modelled" or "counted"
    replay: Replay | None
    # Of a loop with absolute samples, as the design states them.
    longest_outage: int | None = None
    surprise: float = 1.0


def prospect_of(tables: Tables, seed: int = 0) -> Prospect:
    prospect = _of_absolute(tables) if tables.absolute else _of_lattice(tables, seed)
    if not (prospect.replay and prospect.replay.failures):
        return prospect
    life = counted(prospect.replay.failures, prospect.replay.steps)
    tail = replace(prospect.tail, mean_time_to_loss=life.steps, time_interval=(life.low, life.high))
    return replace(prospect, tail=tail, method="counted")


def _of_lattice(tables: Tables, seed: int) -> Prospect:
    link, depth = link_of(tables.scenario), tables.deepest_delay
    tail = measure_tail(tables.code, link, depth, seed)
    method = "sampled" if tail.measured_depth == depth else "extrapolated"
    if (recorded := recorded_time_to_loss(link, tables.code.k, depth)) < tail.mean_time_to_loss:
        tail, method = _with_modelled_life(tail, recorded), "modelled"
    return Prospect(tail, method, replay_trace(tables))


def _of_absolute(tables: Tables) -> Prospect:
    loop, link = design(tables.scenario).chosen, link_of(tables.scenario)
    ages = age_tail(link, tables.code, loop.kind == "tree")
    exponent = age_exponent(ages)
    tail = MeasuredTail(ages, ages, ages, exponent, (exponent, exponent), 0, (0, 0), len(ages))
    life = loop.time_to_loss if loop.time_to_loss < 1e299 else np.inf
    tail = _with_modelled_life(tail, life)
    return Prospect(tail, "modelled", loop.replay, loop.deepest_delay, loop.surprise)


def _with_modelled_life(tail: MeasuredTail, life: float) -> MeasuredTail:
    interval = life * _MODEL_ERRORS[0], life * _MODEL_ERRORS[1]
    return replace(tail, mean_time_to_loss=life, time_interval=interval)
