import itertools

import pytest

from treeloop import load_scenario
from treeloop._channel import trace_of


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read a text as a trace, with more keys of [channel]."""
    folder, numbers = tmp_path_factory.mktemp("logs"), itertools.count()
    scenario = load_scenario("example1")

    def read(text, encoding="utf-8", **keys):
        path = folder / f"log{next(numbers)}.csv"
        path.write_text(text, encoding=encoding)
        return trace_of(scenario.replace({"channel": {"kind": "trace", "file": path, **keys}}))

    return read
