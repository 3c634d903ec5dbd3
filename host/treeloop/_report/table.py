"""Tables in plain text."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate


def text_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 0
) -> list[str]:
    """Lines with each cell as it is given; the first `text_columns` to the left, the rest right."""
    sides = ["left" if column < text_columns else "right" for column in range(len(headings))]
    table = tabulate(list(rows), headings, "plain", disable_numparse=True, colalign=sides)
    return table.splitlines()
