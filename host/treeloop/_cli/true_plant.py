"""Loading the function that `run --plant FILE.py:NAME` names."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from treeloop._errors import InputError
from treeloop._scenario.load import BUNDLED
from treeloop._text import closest, shown


def locate(spec: str) -> tuple[Path, str]:
    """The file, or the bundled one of that name if there is none, and the name in it."""
    file, _, name = spec.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"--plant {shown(spec)} cannot be used. Write it like rig.py:pendulum.")
    bundled = {path.name: path for path in BUNDLED.glob("*.py")}
    path = Path(file) if Path(file).is_file() else bundled.get(file)
    if path is None:
        raise InputError(f"{file}: no such file. Bundled are {', '.join(sorted(bundled))}.")
    return path, name


def load_plant(path: Path, name: str) -> Any:
    sys.path.insert(0, str(path.resolve().parent))  # as for a script, which may import its siblings
    try:
        defined = runpy.run_path(str(path), run_name=path.stem)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f":{frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"{path}{''.join(lines[-1:])}: cannot be loaded: {type(error).__name__}: {error}"
        ) from None
    if defined.get(name) is None:
        guess = closest(name, defined)
        raise InputError(
            f"{path}: defines no {name}." + (f" Did you mean {guess}?" if guess else "")
        )
    return defined[name]
