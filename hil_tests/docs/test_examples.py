"""The docs' examples work as printed."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hil_tests.docs.pages import PAGES, ROOT, blocks
from hil_tests.loops import designed
from hil_tests.lowering.test_export import NO_LEAK_CHECK, SANITISED, STRICT
from treeloop import Code, Decoder, Encoder, load_scenario
from treeloop._channel import trace_of
from treeloop._kinds import build_tables
from treeloop._scenario import bundled_names
from treeloop._scenario.table import TABLES

REFERENCE = ROOT / "docs/reference/scenario.md"
TRACES = ROOT / "docs/reference/traces.md"
TUTORIAL = ROOT / "docs/tutorial.md"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(blocks(page, "python"))], ids=lambda page: page.name
)
@pytest.mark.exhaustive
def test_a_pages_python_runs_top_to_bottom_in_an_empty_folder(page, tmp_path):
    script = ""
    for line, code in blocks(page, "python"):
        script += "\n" * (line - 1 - script.count("\n")) + code  # tracebacks give the page's lines
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_the_scenarios_that_the_pages_flash_fit_a_pico():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = set(re.findall(r"treeloop flash (\w+) ", text))
    assert names
    assert [name for name in names if not build_tables(designed(name)).demand.fits] == []


def test_the_reference_names_every_key_and_bundled_scenario():
    text = REFERENCE.read_text(encoding="utf-8")
    names = [key for table in TABLES.values() for key in table.model_fields] + bundled_names()
    assert [name for name in names if not re.search(rf"[`.]{name}`", text)] == []


def test_the_example_log_reads_as_its_page_says(tmp_path):
    (tmp_path / "s.toml").write_text(next(blocks(TUTORIAL, "toml"))[1])
    (tmp_path / "log.csv").write_text(next(blocks(TRACES, "text"))[1])
    channel = {"kind": "trace", "file": tmp_path / "log.csv"}
    scenario = load_scenario(tmp_path / "s.toml").replace({"channel": channel})
    assert trace_of(scenario).received.tolist() == [1, 1, 0, 0, 1]


def test_the_tree_code_on_the_design_page_decodes_as_its_table_says():
    page = (ROOT / "docs/design.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| \d \| (\d) \| `(..)` \| `(..)` \|.*\| (\d) \|$", page)
    code = Code.from_strings(["110", "111"], k=1)
    encoder, decoder, decoded = Encoder(code), Decoder(code), ""
    for message, sent, received, delay in rows:
        word = encoder.encode([int(message)])
        assert "".join(map(str, word)) == sent
        decoded += "".join(map(str, decoder.decode(word, [b != "?" for b in received]).ravel()))
        assert decoder.delay == int(delay)
    assert decoded == "1011"


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("name", bundled_names())
@pytest.mark.exhaustive
@pytest.mark.ci_cases("example1", "furuta", "faults")
def test_the_c_example_runs_under_the_sanitisers_and_drives_at_every_step(treeloop, name):
    designed(name).save("s.toml")
    treeloop("export s.toml --out . --period-us 10000")
    Path("guide.c").write_text(next(blocks(ROOT / "docs/guides/c-export.md", "c"))[1])
    sources = ["treeloop.c", Path(__file__).with_name("rig.c")]
    subprocess.run(["cc", *STRICT, *SANITISED, "-I.", *sources, "-o", "rig"], check=True)
    printed = subprocess.check_output(["./rig"], timeout=20, env=NO_LEAK_CHECK)
    steps, locked = map(int, printed.split())
    assert 196 <= steps <= 200
    assert locked >= 190


def test_the_c_guide_names_what_no_code_of_ours_can_mend():
    text = (ROOT / "docs/guides/c-export.md").read_text(encoding="utf-8")
    assert "uart_set_rx_full_threshold" in text


def test_check_and_design_say_when_a_loop_with_no_pc_acts_again(treeloop):
    for command in ("check roomy", "design roomy"):
        assert "up to three steps" in " ".join(treeloop(command).stdout.split())
