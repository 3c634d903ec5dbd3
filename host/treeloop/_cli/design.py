"""`treeloop design`: fill in what a scenario leaves out."""

from dataclasses import asdict
from pathlib import Path

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, check_outputs, emit_json, notify
from treeloop._files import replace_file, save_figure


@click.command()
@options.scenario
@options.file("-o", "--out", metavar="OUT.toml", help="Write the scenario here.")
@click.option(
    "--mean-time-to-loss",
    type=float,
    metavar="STEPS",
    help="The least mean time between losses of lock.  [default: the scenario's, or 1e12]",
)
@options.plot(help="Draw the trade-off.")
@options.as_json
def command(
    scenario: str,
    out: Path | None,
    mean_time_to_loss: float | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Choose whatever the scenario leaves out.

    It searches from the plain packet to the tree code, and takes the simplest of the cheapest
    that keep the lock long enough. It then tries that loop on outages and kicks.
    The same scenario always gives the same design.
    """
    from treeloop._api import available_target
    from treeloop._channel.damage import damage_of
    from treeloop._design import design
    from treeloop._design.trial import try_out
    from treeloop._estimation.cost import ideal_cost, latency_cost
    from treeloop._report import design as report
    from treeloop._report.endurance import endurance_facts
    from treeloop._scenario import load_scenario

    given = load_scenario(scenario)
    if mean_time_to_loss is not None:
        given = given.replace({"design.mean_time_to_loss": mean_time_to_loss})
    check_outputs(out, plot, scenario, [given.channel.file])
    trace = announce_trace(given, reading=False)
    notify(available_target("native")[1])
    trial, ideal = try_out(design(given)), ideal_cost(given)
    result, tables, chosen = trial.design, trial.tables, trial.design.chosen
    if out:
        replace_file(out, report.commented_scenario(result, ideal, out.parent))
    if plot:
        save_figure(report.draw_trade_off(result, ideal), plot)

    if as_json:
        emit_json(
            {
                **report.facts(chosen, ideal),
                **endurance_facts(trial.endurance),
                "run_cost": trial.run.cost,
                "life_method": trial.life.method,
                "notices": report.notices(trial),
                "n": result.scenario.code.n,
                "packet_bits": result.scenario.channel.packet_bits,
                **damage_of(result.scenario).report(),
                "max_rate_hz": tables.demand.max_rate,
                "reason": report.reason(result),
                "replay": chosen.replay and asdict(chosen.replay),
                "ideal_cost": ideal,
                "latency_cost": latency_cost(given),
                "meets_target": result.shortfall is None,
                "candidates": [report.facts(each, ideal) for each in result.candidates],
                **trace,
            }
        )
        if result.shortfall:
            click.echo(result.shortfall, err=True)
    else:
        written = [path for path in (out, plot) if path]
        click.echo("\n".join(report.describe(trial, ideal, written, is_kept=out is not None)))
