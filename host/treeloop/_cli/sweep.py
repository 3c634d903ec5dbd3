"""`treeloop sweep`: vary scenario keys over many seeds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, check_outputs, emit_json, notify, progress
from treeloop._errors import InputError
from treeloop._files import save_figure

if TYPE_CHECKING:
    from treeloop._studies.sweep.grid import Point
    from treeloop._studies.sweep.results import Results

_MOST_NOTICES = 5


@click.command(context_settings={"show_default": True})
@options.scenario
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help="A key and its values, as A,B,C or FIRST:LAST:STEP. Repeat it for a grid.",
)
@options.count("--seeds", type=options.Count(1, 10**7), default=20, help="Runs at each point.")
@options.count("--steps", default=10_000, help="Steps in each run.")
@options.file("-o", "--out", default="sweep.csv", metavar="F.csv", help="A row for each run.")
@options.plot(help="Draw cost, losses and delay.")
@click.option("--overwrite", is_flag=True, help="Start afresh, whatever --out holds.")
@options.count("--workers", type=options.Count(1, 1024), help="Processes; one a core if unset.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@options.as_json
def command(
    scenario: str,
    vary: tuple[str, ...],
    seeds: int,
    steps: int,
    out: Path,
    plot: Path | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Vary scenario keys over many seeds.

    Results are written as they come. Repeat the command to resume, or to add seeds or values.

    \b
        treeloop sweep example1 --vary channel.erasure=0.2:0.7:0.1 --plot sweep.png
    """
    if workers and scheduler is not None:
        raise click.UsageError("--workers is for this machine; the cluster has its own. Give one.")
    from treeloop._scenario import load_scenario
    from treeloop._studies.sweep.grid import grid_points, parse_axes
    from treeloop._studies.sweep.results import Results

    axes = parse_axes(vary)
    points = grid_points(load_scenario(scenario), axes, steps)
    traces = {point.scenario.channel.file for point in points if point.scenario}
    check_outputs(out, plot, scenario, traces)
    if out.exists() and not out.is_file():
        raise InputError(f"{out}: is not a plain file, so a sweep cannot resume. Choose another.")
    readings = _announce_traces(points)
    results = Results(out, axes, points)
    if not overwrite:
        results.resume(range(seeds))
    if resumed := results.count:
        notify([f"{out} already holds {resumed:,} of the runs, which are kept."])
    try:
        _fill(results, seeds, steps, workers, scheduler)
    except KeyboardInterrupt:
        if results.count:
            click.echo(f"{results.count:,} runs are in {out}. Repeat to resume.", err=True)
        raise
    errors = [error for point in points if (error := results.error(point))]
    if not results.count:
        raise InputError(errors[0])
    results.save()
    if errors:
        notify([f"{len(errors)} of {len(points)} points cannot run. The first: {errors[0]}"])
    if plot:
        from treeloop._studies.sweep.plot import draw_sweep

        save_figure(draw_sweep(results, scenario, seeds, steps), plot)
    digests = [results.digest(point) | read for point, read in zip(points, readings, strict=True)]
    if as_json:
        emit_json({"steps": steps, "seeds": seeds, "resumed": resumed, "points": digests})
    else:
        click.echo(
            "\n".join([*_table(digests), *(f"wrote {path}" for path in (out, plot) if path)])
        )


def _announce_traces(points: "list[Point]") -> list[dict[str, Any]]:
    """Each point's trace, for the JSON. One that several points share is announced once."""
    from treeloop._channel import trace_of

    readings: dict[object, dict[str, Any]] = {None: {}}
    traces = []
    for scenario in (point.scenario for point in points):
        traces.append(trace_of(scenario) if scenario and scenario.channel.file else None)
        if scenario and traces[-1] not in readings:
            readings[traces[-1]] = announce_trace(scenario)
    return [readings[trace] for trace in traces]


def _fill(
    results: "Results", seeds: int, steps: int, workers: int | None, scheduler: str | None
) -> None:
    """Do the runs that the results lack."""
    from treeloop._api import available_target
    from treeloop._studies.sweep.pools import dask_pool, local_pool, usable_cores
    from treeloop._studies.sweep.work import run_points

    jobs = [
        (point, missing)
        for point in results.points
        if point.scenario
        and (missing := [seed for seed in range(seeds) if seed not in results.runs[point.setup]])
    ]
    total = sum(len(missing) for _, missing in jobs)
    if not total:
        return
    if scheduler is None:
        notify(available_target("native")[1])
        opening = local_pool(min(workers or usable_cores(), total))
    else:
        opening = dask_pool(scheduler)
    notices: dict[str, None] = {}
    with opening as pool, progress(total, "sweep", "run") as bar:
        for outcome in run_points(pool, jobs, steps):
            notices |= dict.fromkeys(outcome.notices)
            if outcome.error:
                results.fail(outcome.point, outcome.error)
            if outcome.runs:
                results.add(outcome.point, outcome.runs)
                bar.update(len(outcome.runs))
    notify(sorted(notices)[:_MOST_NOTICES])
    if len(notices) > _MOST_NOTICES:
        notify([f"and {len(notices) - _MOST_NOTICES} more, which `treeloop run` gives by point."])


def _table(digests: list[dict[str, Any]]) -> list[str]:
    from treeloop._report.summary import figure_text
    from treeloop._report.table import text_table
    from treeloop._studies.sweep.grid import label

    headings = [*digests[0]["values"], "runs", "failed", "median cost", "max delay", "lock losses"]
    rows = []
    for digest in digests:
        cells = [digest["runs"], digest["lost"], figure_text(digest["median_cost"])]
        cells += [digest["max_delay"], digest["lock_losses"]]
        cells = cells if digest["runs"] else [0, "-", "cannot run", "-", "-"]
        rows.append([*map(label, digest["values"].values()), *cells])
    return text_table(headings, rows)
