"""What `bundle`, `flash` and `doctor` share. Nothing heavy is imported here."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from treeloop._cli.common import notify
from treeloop._errors import InputError

if TYPE_CHECKING:
    from treeloop._arena import Role, Tables
    from treeloop._boards.app import App
    from treeloop._scenario import Scenario


def required_port(port: str | None) -> str:
    from treeloop._boards.port import likely_ports

    if not port:
        raise InputError(f"name the board's port with --port. {likely_ports()}")
    return port


def prepare(
    scenario: str, role: str, arch: str | None, app: Path | None, key: Path | None
) -> "tuple[Tables, list[Role], App | None]":
    """Read and check all the input before a board or a folder is touched."""
    from treeloop._boards import mpy
    from treeloop._boards.app import read_app
    from treeloop._boards.bundle import roles_named
    from treeloop._boards.keys import read_key
    from treeloop._design import designed_tables
    from treeloop._scenario import load_scenario

    roles = roles_named(role)
    given = load_scenario(scenario)
    program = read_app(app, roles) if app else None
    is_standalone = program is not None and program.imports("ObserverLoop", "ControllerLoop")
    if (key is not None) != (is_standalone and given.channel.keyed):
        raise InputError(
            "--key goes with a standalone --app and channel.keyed = true. Add them, or remove it."
            if key
            else f"{given.name}: the link is keyed. Give --key FILE, which `treeloop key` makes."
        )
    if program and key:
        program = replace(program, key=read_key(key))
    tables = designed_tables(given)
    if program and is_standalone:
        notify(_link_notices(tables.scenario, program))
    notify(tables.notices)
    if arch == mpy.ESP8266:
        notify([f"This will not load: {mpy.ESP8266_LIMIT}. Use --arch bytecode."])
    return tables, roles, program


def _link_notices(scenario: "Scenario", program: "App") -> list[str]:
    from treeloop._report.summary import describe_airtime

    channel, notices = scenario.channel, []
    if channel.packet_bits == 1 < scenario.code.n:
        notices.append(
            f"This sends a packet for each bit: {describe_airtime(scenario)}. Set "
            "channel.packet_bits, or channel.baud for a serial line, and design it again."
        )
    if program.imports("EspNowLink", "UdpLink") and not channel.keyed:
        notices.append(
            "Anyone who can send on this link can drive the actuator. Set channel.keyed = true, "
            "and give --key."
        )
    return notices


def describe_bundle(report: dict[str, Any]) -> str:
    arch = report["arch"]
    kernels = "compiled kernels" if report.get("kernels") == "compiled" else "viper"
    form = arch if arch in ("bytecode", "source") else f"{kernels} for {arch}"
    app = f", starting {report['app']}" if report["app"] else ""
    return (
        f"{' and '.join(report['roles'])} of {report['scenario']} ({report['fingerprint']}) "
        f"as {form}{app}"
    )
