"""`treeloop example`."""

from pathlib import Path

import click

from treeloop._errors import InputError
from treeloop._files import replace_files

_PACKAGE = Path(__file__).parents[1]
_EXAMPLES = {
    "desk_rig": (
        "The tutorial's cart and pendulum, on two stand-in boards.",
        [f"desk_rig/{name}" for name in ("cart.toml", "observer.py", "controller.py")],
    ),
    "pico_uart": (
        "A cart and pendulum on two Picos, joined by a UART.",
        ["cart.toml", "pico_uart/observer.py", "pico_uart/controller.py"],
    ),
    "esp32_espnow": (
        "The same on two ESP32s, over a keyed ESP-NOW link.",
        ["esp32_espnow/cart.toml", "esp32_espnow/observer.py", "esp32_espnow/controller.py"],
    ),
    "levitation": (
        "A levitated ball, with its nonlinear model.",
        ["levitation/ball.toml", "levitation/ball.py"],
    ),
    "ball_and_beam": (
        "A beam with its own encoder and a slow, late camera: the model, and two Picos' programs.",
        [f"ball_and_beam/{n}" for n in ("beam.toml", "beam.py", "observer.py", "controller.py")],
    ),
    "mujoco_pendulum": ("A loop round MuJoCo's pendulum, from Python.", ["mujoco_pendulum.py"]),
}


def _folder() -> Path:
    """A wheel has the examples inside the package, and a clone at its top."""
    packaged = _PACKAGE / "_examples"
    return packaged if packaged.is_dir() else _PACKAGE.parents[1] / "examples"


@click.command("example")
@click.argument("name", type=click.Choice(list(_EXAMPLES)), required=False, metavar="[NAME]")
@click.option("--out", "-o", type=Path, metavar="DIR", help="The folder to write.  [default: NAME]")
def command(name: str | None, out: Path | None) -> None:
    """Copy an example's scenario and programs to a folder. With no NAME, list the examples."""
    if name is None:
        if out:
            raise InputError(f"name the example to copy: {', '.join(_EXAMPLES)}.")
        click.echo("\n".join(f"{each:<16} {about}" for each, (about, _) in _EXAMPLES.items()))
        return
    out = out or Path(name)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Give --out a folder.")
    sources = (_folder() / path for path in _EXAMPLES[name][1])
    files = {out / source.name: source.read_bytes() for source in sources}
    for path, data in files.items():
        if path.exists() and path.read_bytes() != data:
            raise InputError(f"{path}: is there already, and differs. Give --out another folder.")
    out.mkdir(parents=True, exist_ok=True)
    replace_files(files)
    click.echo(f"Wrote {', '.join(map(str, files))}.")
