"""treeloop check"""

import click

from treeloop._cli.common import (
    announce_trace,
    check_writable,
    emit_json,
    json_option,
    scenario_argument,
)


@click.command()
@scenario_argument
@click.option(
    "--plot", metavar="F.png", help="Draw the rate-exponent region and the plant's requirement."
)
@json_option
@click.pass_context
def command(context: click.Context, scenario: str, plot: str | None, as_json: bool) -> None:
    """Say what the theory guarantees for a plant and link, and what to change if it does not.

    The exit status is 1 when mean-square stability is not guaranteed.
    """
    from treeloop._scenario import load_scenario
    from treeloop._studies.check.report import describe
    from treeloop._studies.check.verdict import judge

    given = load_scenario(scenario)
    if plot is not None:
        from treeloop._report.figure import check_picture_name, save_figure
        from treeloop._studies.check.plot import draw_region

        check_picture_name(plot)
        check_writable(plot, keep=[scenario, given.channel.file])
    trace = announce_trace(given)
    verdict = judge(given)
    report, lines = describe(verdict)
    if plot is not None:
        save_figure(draw_region(verdict), plot)
    if as_json:
        emit_json(report | trace)
    else:
        click.echo("\n".join(lines))
    context.exit(1 if verdict.failures else 0)
