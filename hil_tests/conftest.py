import json

import pytest
from click.testing import CliRunner
from hypothesis import settings

from treeloop._cli import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture
def treeloop(tmp_path, monkeypatch):
    """Run a command line in an empty folder and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        result = CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == status, result.output
        if "--json" in line and status < 2:
            result.json = json.loads(result.stdout, parse_constant=pytest.fail)
        return result

    return call
