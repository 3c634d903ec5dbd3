"""Whatever reads a trace says what it read."""

from pathlib import Path

import pytest

from hil_tests.links.logs import log
from treeloop import load_scenario, run

DESIGNED = Path(__file__).parents[1] / "data/release-0.1/example1.toml"


def scenario_on(text, **keys):
    Path("log.csv").write_text(text)
    channel = {"kind": "trace", "file": "log.csv", **keys}
    return load_scenario(DESIGNED).replace({"channel": channel})


@pytest.mark.parametrize(
    "command",
    [
        "run s.toml --steps 10",
        "design s.toml",
        "check s.toml",
        "soak s.toml --steps 10",
        "sweep s.toml --seeds 1 --steps 10 --workers 1 --overwrite",
        "bundle s.toml --role observer -o board",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_command_names_the_column_and_warns_of_a_lossless_log(treeloop, command):
    scenario = scenario_on(log("t,seq", "1,{}", range(50)))
    relocking = {"code.relock": True, "code.k": 8}
    scenario.replace(relocking if "soak" in command else {}).save("s.toml")
    result = treeloop(f"{command} --json")
    trace = result.json.get("points", [result.json])[0]["trace"]
    assert (trace["column"], trace["sent"]) == ("seq", 50)
    assert result.stderr.count("perfect link") == len(trace["notices"]) == 1
    shown = treeloop(command).stdout if command.startswith(("run", "design")) else result.stderr
    assert "50 sent, 50 received" in shown
    assert "column 'seq'" in shown


@pytest.mark.usefixtures("treeloop")
def test_a_program_is_warned_of_a_lossless_log():
    with pytest.warns(UserWarning, match="perfect link"):
        run(scenario_on("1111"), steps=10)


@pytest.mark.usefixtures("treeloop")
@pytest.mark.parametrize("received", [True, "ok=1", ["ok=1", "t!="]])
def test_the_keys_of_a_log_are_saved_with_the_scenario(received):
    scenario = scenario_on("", received=received, only="node=a")
    scenario.save("s.toml")
    assert load_scenario("s.toml") == scenario
