"""treeloop compare"""

from pathlib import Path

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, check_outputs, emit_json, notify, progress
from treeloop._files import save_figure


@click.command()
@options.scenario
@options.count(
    "--steps",
    type=options.Count(min=1000),
    default=200_000,
    help="Steps of plain simulation for each scheme.",
)
@options.seed
@options.file("-o", "--out", metavar="OUT.toml", help="Write the best loop here.")
@options.plot(help="Draw lifetime against cost.")
@options.as_json
def command(
    scenario: str, steps: int, seed: int, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Set the firmware's loop beside four tuned rivals on the same bits, and say which to flash.

    The rivals are floating-point models of the uncoded sample, repetition, the last few samples in
    each packet, and a block code. If the scenario fixes part of its loop, a freely designed one
    runs too. The best is the cheapest that lasts `design.mean_time_to_loss` steps.
    """
    from treeloop._api import available_target
    from treeloop._scenario import load_scenario
    from treeloop._studies.compare import report
    from treeloop._studies.compare.packings import RIVALS
    from treeloop._studies.compare.verdict import compare

    given = load_scenario(scenario)
    check_outputs(out, plot, scenario, [given.channel.file])
    trace = announce_trace(given)
    notify(available_target("native")[1])
    with progress(1 + len(RIVALS), "compare", "scheme") as bar:
        comparison = compare(given, steps, seed, bar.update)
    if out and (best := comparison.recommended.scenario):
        best.replace({"event": given.events, "channel.flip": given.channel.flip}).save(out)
    if as_json:
        emit_json(report.as_json(comparison) | trace)
    else:
        click.echo(report.as_text(comparison))
    if plot is not None:
        from treeloop._studies.compare.plot import draw

        save_figure(draw(comparison), plot)
