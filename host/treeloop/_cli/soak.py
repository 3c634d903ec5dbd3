"""`treeloop soak`: a very long run with faults injected."""

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, emit_json, notify, progress
from treeloop._wording import span


@click.command()
@options.scenario
@options.count("--steps", default=10**7)
@options.seed
@options.count(
    "--gap", type=options.Count(min=100), default=2000, help="Mean steps between faults."
)
@options.as_json
def command(scenario: str, steps: int, seed: int, gap: int, as_json: bool) -> None:
    """Run very long, with blackouts, resets, kicks and wrong bits at random.

    They replace the scenario's own events. The exit status is 1 if the loop is lost, or if the lock
    ever stays away.
    """
    from treeloop._api import available_target
    from treeloop._design import designed_tables
    from treeloop._report.table import labelled
    from treeloop._scenario import load_scenario
    from treeloop._studies.soak import Soak

    given = load_scenario(scenario)
    trace = announce_trace(given)
    tables = designed_tables(given.replace({"event": None}))
    if not tables.rejoins:
        raise given.error("code.relock", "is off, so a fault would end the soak. Turn it on.")
    notify([*tables.notices, *available_target("native")[1]])
    soak = Soak(tables, seed, gap)
    with progress(steps, "soak") as bar:
        for done in soak.run(steps):
            bar.update(done)
    summary = soak.summary()
    if as_json:
        emit_json(summary | trace)
    else:
        counts = summary["faults"].items()
        faults = (f"{count:,} {kind.replace('_', ' ')}s" for kind, count in counts)
        lock = (
            f"lost {summary['lock_losses']:,} times; back within three windows after "
            f"{summary['relocked_in_three_windows']:.3%} of faults; the longest took "
            f"{span(summary['longest_relock'], given.system.dt)}"
        )
        advice = "`treeloop design` says what outage and what kick this loop survives"
        rows = [] if summary["stable"] else [("next", advice)]
        rows += [("faults", ", ".join(faults)), ("lock", lock)]
        rows += [("|x|", f"max {summary['max_abs_state']:.4g}, in the states' units")]
        verdict = "always came back" if summary["stable"] else "LOST"
        click.echo(
            "\n".join([f"{given.name}: {verdict} in {span(summary['steps'])}", *labelled(rows)])
        )
    if not summary["stable"]:
        raise SystemExit(1)
