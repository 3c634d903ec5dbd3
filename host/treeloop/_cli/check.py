"""treeloop check"""

from pathlib import Path

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, check_outputs, emit_json
from treeloop._files import save_figure


@click.command()
@options.scenario
@options.plot(help="Draw the rate-exponent region and the plant's requirement.")
@options.as_json
@click.pass_context
def command(context: click.Context, scenario: str, plot: Path | None, as_json: bool) -> None:
    """Say what the theory guarantees for a plant and link, and what to change if it does not.

    The exit status is 1 when mean-square stability is not guaranteed.
    """
    from treeloop._scenario import load_scenario
    from treeloop._studies.check.report import describe
    from treeloop._studies.check.verdict import judge

    given = load_scenario(scenario)
    check_outputs(None, plot, scenario, [given.channel.file])
    trace = announce_trace(given)
    verdict = judge(given)
    report, lines = describe(verdict)
    if plot is not None:
        from treeloop._studies.check.plot import draw_region

        save_figure(draw_region(verdict), plot)
    if as_json:
        emit_json(report | trace)
    else:
        click.echo("\n".join(lines))
    context.exit(1 if verdict.failures else 0)
