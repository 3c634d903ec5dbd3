"""treeloop compare"""

import click

from treeloop._cli.common import (
    check_writable,
    emit_json,
    json_option,
    progress,
    scenario_argument,
)


@click.command()
@scenario_argument
@click.option(
    "--steps",
    type=click.IntRange(min=1000),
    default=200_000,
    show_default=True,
    help="Steps of plain simulation for each scheme.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of noise and losses."
)
@click.option("--plot", metavar="F.png", help="Draw mean time to failure against cost.")
@json_option
def command(scenario: str, steps: int, seed: int, plot: str | None, as_json: bool) -> None:
    """Set the anytime code beside four tuned rivals on the same bits, and say which to use.

    The rivals are the uncoded sample, repetition, the last few samples in each packet, and a block
    code for each step. The best is the cheapest that lasts `design.mean_time_to_loss` steps.
    """
    from treeloop._compare import report
    from treeloop._compare.verdict import compare
    from treeloop._scenario import load_scenario

    given = load_scenario(scenario)
    if plot is not None:
        from treeloop._compare.plot import draw
        from treeloop._report.figure import check_picture_name, save_figure

        check_picture_name(plot)
        check_writable(plot, keep=[scenario, given.channel.file])
    with progress(len(report.TITLES), "compare", "scheme") as bar:
        comparison = compare(given, steps, seed, bar.update)
    if as_json:
        emit_json(report.as_json(comparison))
    else:
        click.echo(report.as_text(comparison))
    if plot is not None:
        save_figure(draw(comparison), plot)
