"""`channel.latency`: a number of seconds, a way to draw them, or a trace's column."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from treeloop._scenario.table import Table
from treeloop._scenario.values import Problem, number, one_of, refusal

MAX_LATENCY = 32  # periods
SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_FORMS = [{"low", "high"}, {"low", "tail"}, {"column", "unit"}]

Seconds = Annotated[float, number(lambda seconds: seconds >= 0, "0 seconds or more")]


def _heading(value: object) -> object:
    if isinstance(value, str) and value.strip():
        return value
    raise refusal(value, "is not a column. Give its heading in quotes.")


class LatencyTable(Table):
    low: Seconds | None = None
    high: Seconds | None = None
    tail: Annotated[float, number(lambda mean: mean > 0, "more than 0 seconds")] | None = None
    column: Annotated[str, BeforeValidator(_heading)] | None = None
    unit: Annotated[Literal["s", "ms", "us"], one_of(*SECONDS_IN)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set not in _FORMS:
            raise Problem(
                "",
                "is a number of seconds, or has just `low` and `high`, `low` and `tail`, or "
                "`column` and `unit`. Give one of those.",
            )
        if self.high is not None and self.high < (self.low or 0):
            raise refusal(self.high, f"is below low = {self.low:g}. Swap them.", "high")
        return self


def _form(value: Any) -> str:
    return "<range>" if isinstance(value, dict | LatencyTable) else "<size>"


AnyLatency = Annotated[
    Annotated[Seconds, Tag("<size>")] | Annotated[LatencyTable, Tag("<range>")],
    Discriminator(_form),
]


def check_latency(latency: float | LatencyTable | None, dt: float | None, is_trace: bool) -> None:
    if latency is None:
        return
    if dt is None:
        raise Problem("plant.dt", "is missing, and channel.latency needs it. Give it in seconds.")
    if isinstance(latency, LatencyTable) and latency.column and not is_trace:
        raise Problem("channel.latency", 'names a column, which needs kind = "trace".')
    # One packet in a hundred is 4.6 times the tail's mean behind.
    longest = (
        latency.high or (latency.low or 0) + 4.6 * (latency.tail or 0)
        if isinstance(latency, LatencyTable)
        else latency
    )
    if longest > MAX_LATENCY * dt * (1 + 1e-9):
        raise Problem(
            "channel.latency",
            f"reaches {longest:g} s, or {longest / dt:.3g} periods, "
            f"and the limit is {MAX_LATENCY}. It is in seconds; if that is right, raise plant.dt.",
        )
