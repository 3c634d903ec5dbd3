"""Installs a bundle so that, wherever it is cut off, the board can be flashed again.

main.py goes first and comes back last, by a rename. In between, the board boots to its REPL.
"""

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from treeloop._arena import Role, Tables
from treeloop._boards import bundle, known_answers, mpy, remote
from treeloop._boards.app import App
from treeloop._boards.bundle import FOLDER, KNOWN_ANSWERS, MAIN
from treeloop._boards.handshake import greet, require
from treeloop._boards.port import Port
from treeloop._boards.session import Session
from treeloop._errors import BoardError

NEW_MAIN = f"{FOLDER}/main.new"
SLOWEST_UPLOAD = 1500  # bytes a second: mpremote over a 115200-baud UART, with room to spare

_CLEAR = f"""\
import os
def clear(folder):
    for name, kind, *_ in list(os.ilistdir(folder)):
        if kind == 0x4000:
            clear(folder + '/' + name)
            os.rmdir(folder + '/' + name)
        else: os.remove(folder + '/' + name)
if '{MAIN}' in os.listdir(): {{set_main_aside}}
if '{FOLDER}' in os.listdir(): clear('{FOLDER}')
else: os.mkdir('{FOLDER}')
"""
_ACTIVATE = f"""\
if not exists('{MAIN}'): os.rename('{NEW_MAIN}', '{MAIN}')
if hasattr(os, 'sync'): os.sync()
give(digest('{MAIN}'))
"""


def flash(
    tables: Tables,
    roles: Sequence[Role],
    url: str,
    notify: Callable[[str], None],
    architecture: str | None = None,
    app: App | None = None,
) -> dict[str, Any]:
    """Install, verify and test the roles on the board at `url`; return the command's report."""
    facts = remote.probe(url)
    if architecture is None:
        architecture, why_not_viper = mpy.best_architecture(facts.mpy)
        if why_not_viper:
            notify(f"Installing {architecture}, which is far slower than viper: {why_not_viper}.")
    files = bundle.build_bundle(tables, roles, architecture, app)
    backup = _backup_name(facts, files[MAIN])
    if backup:
        notify(f"The board's own {MAIN} is kept as {backup}.")
    _install(url, files, backup)
    try:
        _test(url, tables, roles, files)
    except BoardError as error:
        if architecture not in mpy.NATIVE:
            raise
        notify(
            f"The viper build for {architecture} failed its test ({error}) "
            "Falling back to bytecode, which is far slower."
        )
        architecture = mpy.BYTECODE
        files = bundle.build_bundle(tables, roles, architecture, app)
        _install(url, files, backup)
        _test(url, tables, roles, files)
    if remote.run_script(url, _ACTIVATE) != bundle.digest(files[MAIN]):
        raise BoardError(f"{url}: {MAIN} did not take its place on the board. Flash it again.")
    with contextlib.closing(Port(url)) as port:
        remote.restart(port)
        if app is None:
            greet(Session(port), start=None)
    return {
        "port": url,
        "machine": facts.machine,
        "firmware": facts.firmware,
        "main_backup": backup,
        **bundle.summary(files),
    }


def _backup_name(facts: remote.Facts, new_main: bytes) -> str | None:
    if facts.main_digest in (None, *bundle.replaceable_mains(facts.manifest, new_main)):
        return None
    taken = {name.lower() for name in facts.names}  # FAT ignores case
    names = (f"main_backup{number}.py" for number in itertools.count(1))
    return next(name for name in names if name not in taken)


def _install(url: str, files: dict[str, bytes], backup: str | None) -> None:
    staged = {NEW_MAIN if path == MAIN else path: data for path, data in files.items()}
    set_main_aside = f"os.remove('{MAIN}')"
    if backup:  # a rename would silently replace a file, so the board checks the name again
        set_main_aside = f"assert '{backup}' not in os.listdir(); os.rename('{MAIN}', '{backup}')"
    with tempfile.TemporaryDirectory() as name:
        bundle.write_files(staged, Path(name))
        digests = remote.run_script(
            url,
            f"give([digest(path) for path in {list(staged)!r}])",
            before=[
                *("exec", _CLEAR.format(set_main_aside=set_main_aside), "+"),
                *("cp", "-f", *staged, f":{FOLDER}/", "+"),
            ],
            folder=Path(name),
            quiet_limit=remote.QUIET_LIMIT + max(map(len, staged.values())) / SLOWEST_UPLOAD,
        )
    for (path, data), found in itertools.zip_longest(staged.items(), digests[: len(staged)]):
        if found != bundle.digest(data):
            raise BoardError(
                f"{url}: {path} differs on the board from what was sent. `treeloop doctor` tests "
                "the link. It is safe to flash again."
            )


def _test(url: str, tables: Tables, roles: Sequence[Role], files: dict[str, bytes]) -> None:
    for attempts_left in reversed(range(remote.ATTEMPTS)):
        try:
            with contextlib.closing(Port(url)) as port:
                session = Session(port)
                board = greet(session)
                for role in roles:
                    require(url, board, role, tables.fingerprint, bundle.short_name(tables))
                known_answers.replay(session, files[KNOWN_ANSWERS])
                return
        except BoardError as error:
            # A reset or a bad cable says nothing against the build, unless it happens again.
            if isinstance(error, known_answers.WrongAnswerError) or not attempts_left:
                raise
