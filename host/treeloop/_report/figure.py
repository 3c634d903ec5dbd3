"""Figures that need no display and leave pyplot's state alone."""

import io
import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from treeloop._errors import InputError
from treeloop._files import replace_file

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float] | None = None,
    **options: Any,
) -> tuple[Figure, Any]:
    """Return (figure, axes) as `pyplot.subplots` does, which takes `options`. Size is in inches."""
    size = size or options.pop("figsize", None) or (3 + 4.5 * columns, 2 + 2.6 * rows)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def check_picture_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: is not a picture's name. End it in {', '.join(FORMATS)}.")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_name(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=120)
    replace_file(path, picture.getvalue())


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")
