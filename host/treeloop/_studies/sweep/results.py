"""The sweep's CSV file, which is also what a later sweep resumes from."""

import csv
import io
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from treeloop._errors import InputError
from treeloop._files import replace_file
from treeloop._studies.sweep.grid import Axis, Point, label
from treeloop._studies.sweep.work import MEASURES, Measures
from treeloop._text import read_text

_NUMBERS = ("k", *MEASURES)


def _text_cell(text: str) -> str:
    """One line that a spreadsheet will not take for a formula."""
    text = " ".join(text.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _number_cell(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return ""
    return repr(float(value)) if isinstance(value, float) else str(int(value))


class Results:
    """Rows are appended as they come, and put in the grid's order when the sweep ends."""

    def __init__(self, path: Path, axes: Sequence[Axis], points: Sequence[Point]) -> None:
        self.path, self.axes, self.points = path, axes, points
        self.heading = [*(axis.key for axis in axes), "seed", *_NUMBERS, "error", "setup"]
        self.runs: dict[str, dict[int, list[str]]] = {point.setup: {} for point in points}
        self._errors: dict[str, str] = {}
        self._started = False

    def resume(self, seeds: range) -> None:
        """Take over the runs in the file, unless it holds anything that would be lost."""
        if not self.path.exists() or not self.path.stat().st_size:
            return
        # What follows the last newline is a row that was cut short.
        lines = read_text(self.path, self.path.stat().st_size).split("\n")[:-1]
        try:
            rows = csv.reader(lines)
            if next(rows, None) != self.heading:
                raise self._foreign("is not the file of a sweep over these keys")
            for row in filter(None, rows):
                seed, *numbers, error, setup = row[len(self.axes) :]
                if error and not seed:
                    continue  # a point that failed is tried again
                if not setup or setup not in self.runs or int(seed) not in seeds:
                    raise self._foreign(
                        "holds runs with another scenario, --steps, value, seed or treeloop version"
                    )
                self._parse(numbers)
                self.runs[setup][int(seed)] = numbers
        except InputError:
            raise
        except (ValueError, csv.Error):
            raise self._foreign(f"is damaged in line {rows.line_num}") from None

    def _foreign(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}. Choose another --out, or add --overwrite.")

    @staticmethod
    def _parse(cells: Sequence[str]) -> Measures:
        pairs = zip(_NUMBERS, cells, strict=True)
        return {name: float(cell) if cell else math.inf for name, cell in pairs}

    def add(self, point: Point, runs: Mapping[int, Measures]) -> None:
        if not self._started:  # only now, so that a sweep that cannot run replaces nothing
            self.save()
        for seed, run in runs.items():
            self.runs[point.setup][seed] = [_number_cell(run[name]) for name in _NUMBERS]
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.write(_csv(self._run_rows(point, runs)))

    def fail(self, point: Point, error: str) -> None:
        self._errors[point.setup] = error

    def error(self, point: Point) -> str:
        return point.error or self._errors.get(point.setup, "")

    @property
    def count(self) -> int:
        return sum(map(len, self.runs.values()))

    def save(self) -> None:
        parts = [_csv([self.heading])]
        for point in self.points:
            parts.append(_csv(self._run_rows(point, sorted(self.runs[point.setup]))))
            if error := self.error(point):
                blanks = [""] * (1 + len(_NUMBERS))
                parts.append(_csv([[*_labels(point), *blanks, _text_cell(error), ""]]))
        replace_file(self.path, "".join(parts))
        self._started = True

    def _run_rows(self, point: Point, seeds: Iterable[int]) -> list[list[str]]:
        labels, runs = _labels(point), self.runs[point.setup]
        return [[*labels, str(seed), *runs[seed], "", point.setup] for seed in seeds]

    def measures(self, point: Point) -> list[Measures]:
        return [self._parse(cells) for cells in self.runs[point.setup].values()]

    def digest(self, point: Point) -> dict[str, Any]:
        """A point over all its seeds. The cost is that of the runs that were not lost."""
        runs = self.measures(point)
        costs = [run["lqr_cost"] for run in runs if run["stable"]]
        return {
            "values": {
                axis.key: value if isinstance(value, int | float | None) else label(value)
                for axis, value in zip(self.axes, point.values, strict=True)
            },
            "runs": len(runs),
            "lost": len(runs) - len(costs),
            "median_cost": statistics.median(costs) if costs else None,
            "max_delay": max((int(run["max_delay"]) for run in runs), default=None),
            "lock_losses": sum(int(run["lock_losses"]) for run in runs),
            "error": self.error(point) or None,
        }


def _labels(point: Point) -> list[str]:
    return [
        label(value) if isinstance(value, int | float) else _text_cell(label(value))
        for value in point.values
    ]


def _csv(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
