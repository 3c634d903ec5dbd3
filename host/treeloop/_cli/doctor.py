"""`treeloop doctor`."""

from collections.abc import Iterator
from typing import Any

import click

from treeloop._cli import boards, options
from treeloop._cli.common import emit_json
from treeloop._errors import BoardError


@click.command("doctor")
@options.port
@options.as_json
def command(port: str | None, as_json: bool) -> None:
    """Test a board and its serial link.

    It stops the board's program, changes no file, and restarts the board at the end.
    """
    from treeloop._boards.doctor import examine

    report = examine(boards.required_port(port))
    if as_json:
        emit_json(report)
    else:
        for label, text in _rows(report):
            click.echo(f"{label:<17}{text}")
    if report["problems"]:
        raise BoardError("\n".join(report["problems"]))


def _rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "port", report["port"]
    if report["firmware"]:
        yield "board", report["machine"]
        yield "firmware", f"{report['firmware']}; loads {report['arch']}"
        yield "free memory", f"{report['free_memory'] / 1024:,.0f} KiB"
        bundle = report["bundle"]
        yield "treeloop", boards.describe_bundle(bundle) if bundle else "not flashed"
    if echo := report["echo"]:
        failed = ", ".join(map(str, echo["failed_lengths"]))
        yield "byte values", "all 256 echoed" if echo["all_byte_values"] else "FAILED"
        if failed and not report["problems"]:
            failed += " (whole USB packets, which treeloop never sends)"
        tried = f"1 to {echo['longest_tried']} bytes"
        yield "frame lengths", f"{tried}: " + (f"failed at {failed}" if failed else "all echoed")
        if echo["round_trip"]["mean"] is not None:
            yield "bare echo", _milliseconds(echo["round_trip"])
    for role, times in (report["steps"] or {}).items():
        trip, on_board = _milliseconds(times["round_trip"]), _milliseconds(times["on_board"])
        yield role, f"known answers right; round trip {trip}, on the board {on_board}"
    for role in report["loops"]:
        yield f"{role} loop", "known answers right"
    if program := report["program"]:
        yield "program", program["state"]
        yield from (("", notice) for notice in program["notices"])
    if rate := report["fastest_loop"]:
        basis = "" if report["steps"] else "; the link alone, flash the board to time real steps"
        text = f"{rate['worst']:,.0f} Hz by the worst step, {rate['typical']:,.0f} Hz by the mean"
        yield "fastest loop", text + basis


def _milliseconds(times: dict[str, float | None]) -> str:
    if times["mean"] is None or times["max"] is None:
        return "not measured"
    return f"{times['mean'] * 1e3:.3f} ms (worst {times['max'] * 1e3:.3f})"
