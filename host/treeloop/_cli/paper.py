"""treeloop paper"""

from dataclasses import replace
from pathlib import Path

import click

from treeloop._cli import options
from treeloop._cli.common import check_writable, emit_json, progress
from treeloop._errors import InputError


@click.command()
@click.option(
    "--out",
    "folder",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Folder for the pictures and their data; those of an earlier run are replaced.",
)
@click.option("--quick", is_flag=True, help="A small run: 10 codes for each k, not 1000.")
@click.option(
    "--trials",
    type=click.IntRange(1, 10_000),
    help="Runs that estimate each code's mean (default 100; 10 with --quick).",
)
@options.as_json
def command(folder: Path, quick: bool, trials: int | None, as_json: bool) -> None:
    """Redraw the experiments of Sukhavasi and Hassibi's paper with the real firmware.

    Each gives a PNG and a CSV file. The results are the same on every run.
    """
    from treeloop._sim.runtime import native_problem
    from treeloop._studies.paper import EXPERIMENTS, files_of, run_experiment
    from treeloop._studies.paper.experiment import Effort
    from treeloop._studies.sweep.pools import local_pool, usable_cores

    if not quick and (problem := native_problem()):
        raise InputError(
            f"the full run would take hours without the compiled loop: {problem} Or use --quick."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name in EXPERIMENTS:
        for file in files_of(name, folder):
            check_writable(file)

    findings = {}
    with (
        local_pool(usable_cores()) as pool,
        progress(len(EXPERIMENTS), "paper", "experiment") as bar,
    ):
        effort = Effort(pool.executor).quick() if quick else Effort(pool.executor)
        effort = replace(effort, trials=trials or effort.trials)
        for name in EXPERIMENTS:
            findings[name], lines = run_experiment(name, effort, folder)
            if not as_json:
                bar.clear()
                click.echo("\n  ".join([f"{files_of(name, folder)[0]} and .csv", *lines]))
            bar.update()
    if as_json:
        emit_json({"codes": effort.codes, **findings})
