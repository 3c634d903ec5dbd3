"""`treeloop soak`: a very long run with faults injected."""

import click

from treeloop._cli.common import (
    Count,
    announce_trace,
    emit_json,
    json_option,
    notify,
    progress,
    scenario_argument,
)


@click.command()
@scenario_argument
@click.option("--steps", type=Count(min=1), default=10**7, metavar="N", show_default=True)
@click.option("--seed", type=Count(min=0), default=0, metavar="S", show_default=True)
@click.option(
    "--gap",
    type=Count(min=100),
    default=2000,
    metavar="N",
    show_default=True,
    help="Mean steps between faults.",
)
@json_option
def command(scenario: str, steps: int, seed: int, gap: int, as_json: bool) -> None:
    """Run very long, with blackouts, resets, kicks and wrong bits at random.

    They replace the scenario's own events. The exit status is 1 if the loop is lost, or if the lock
    ever stays away.
    """
    from treeloop._api import available_target
    from treeloop._design import complete
    from treeloop._kinds import build_tables
    from treeloop._scenario import load_scenario
    from treeloop._studies.soak import Soak

    given = load_scenario(scenario)
    trace = announce_trace(given)
    designed = complete(given.replace({"event": None}))
    tables = build_tables(designed)
    if not tables.rejoins:
        raise designed.error("code.relock", "is off, so a fault would end the soak. Turn it on.")
    target, notices = available_target("native")
    notify([*tables.notices, *notices])
    soak = Soak(tables, seed, gap, target)
    with progress(steps, "soak") as bar:
        for done in soak.run(steps):
            bar.update(done)
    summary = soak.summary()
    if as_json:
        emit_json(summary | trace)
    else:
        counts = summary["faults"].items()
        faults = (f"{count:,} {kind.replace('_', ' ')}s" for kind, count in counts)
        click.echo(
            f"{designed.name}: {'always came back' if summary['stable'] else 'LOST'} in "
            f"{summary['steps']:,} steps\n"
            f"  faults {', '.join(faults)}\n"
            f"  lock   lost {summary['lock_losses']:,} times; back within three windows after "
            f"{summary['relocked_in_three_windows']:.3%} of faults; the longest took "
            f"{summary['longest_relock']} steps\n"
            f"  |x|    max {summary['max_abs_state']:.4g}"
        )
    if not summary["stable"]:
        raise SystemExit(1)
