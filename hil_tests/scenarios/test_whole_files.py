"""A file that is written whole is the old one or the new one, never a part."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from treeloop import InputError, load_scenario
from treeloop._files import replace_file


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def fill_disk(monkeypatch):
    """Let the disk fill up after so many more files."""

    def fill(after=0):
        room = iter(range(after))

        def fsync(_):
            if next(room, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)

    return fill


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("design example1 -o", "old.toml"),
        ("run example1 --steps 10 --plot", "old.svg"),
        ("sweep example1 --seeds 1 --steps 10 --workers 1 --overwrite -o", "old.csv"),
    ],
)
def test_a_failed_write_leaves_the_old_file_and_no_other(treeloop, fill_disk, command, name):
    Path(name).write_text("old")
    fill_disk()
    assert f"{name}: cannot be written: No space" in treeloop(command, name, status=2).stderr
    assert contents(Path()) == {Path(name): b"old"}


def test_a_failed_bundle_leaves_the_whole_old_one(treeloop, fill_disk):
    treeloop("bundle example1 --role controller -o board")
    old = contents(Path())
    fill_disk(after=3)
    treeloop("bundle example1 --role observer -o board", status=2)
    assert contents(Path()) == old


def test_a_failed_save_leaves_the_old_scenario(tmp_path, fill_disk):
    (tmp_path / "s.toml").write_text("old")
    fill_disk()
    with pytest.raises(InputError, match="cannot be written"):
        load_scenario("example1").save(tmp_path / "s.toml")
    assert contents(tmp_path) == {tmp_path / "s.toml": b"old"}


def test_a_link_stays_a_link_and_a_file_keeps_its_permissions(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(mode=0o600)
    link.symlink_to(file)
    replace_file(link, "new")
    assert link.is_symlink()
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_through(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    replace_file(tmp_path / "pipe", "new")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


def test_standard_output_that_goes_to_a_file_is_not_cut_off_from_it(tmp_path):
    code = "from treeloop._files import *; replace_file('/dev/stdout', 'first, '); print('then')"
    with (tmp_path / "out").open("ab") as out:
        subprocess.run([sys.executable, "-c", code], stdout=out, check=True)
    assert (tmp_path / "out").read_text() == "first, then\n"
