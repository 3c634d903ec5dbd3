"""A user's standalone program, and the firmware names that it needs in its bundle."""

import ast
import symtable
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from treeloop._arena import Role
from treeloop._boards import mpy
from treeloop._boards.handshake import ROLE_BITS
from treeloop._errors import InputError
from treeloop._lowering.source import LoweringError, Sources
from treeloop._text import MEGABYTE, read_text

PACKAGE = "treeloop_fw"


@dataclass(frozen=True)
class App:
    name: str
    source: bytes
    roots: tuple[str, ...]
    key: bytes | None = field(default=None, repr=False)

    def imports(self, *names: str) -> bool:
        return any(root.rpartition(":")[2] in names for root in self.roots)


def read_app(path: Path, roles: Sequence[Role]) -> App:
    """Read an app and refuse what would only fail on the board."""
    text = read_text(path, MEGABYTE)
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError) as error:
        line = getattr(error, "lineno", None) or 1
        raise InputError(f"{path}:{line}: this is not Python: {error.args[0]}.") from None
    mpy.compile_module(str(path), text, "armv7m")  # any emitter will do for its viper functions
    roots = []
    for node in ast.walk(tree):
        for role in set(ROLE_BITS) - set(roles):
            if isinstance(node, ast.Constant) and node.value == f"{PACKAGE}/{role}.bin":
                raise InputError(
                    f"{path}:{node.lineno}: this app loads the {role}'s tables. Give --role {role}."
                )
        if isinstance(node, ast.Import | ast.ImportFrom):
            roots += _firmware_names(node, f"{path}:{node.lineno}")
    return App(path.name, text.encode(), tuple(dict.fromkeys(roots)))


def _firmware_names(node: ast.Import | ast.ImportFrom, place: str) -> list[str]:
    names = [alias.name for alias in node.names]
    modules = names if isinstance(node, ast.Import) else [node.module or ""]
    if all(module.partition(".")[0] != PACKAGE for module in modules):
        return []
    if isinstance(node, ast.ImportFrom) and (node.module, names) == (PACKAGE, ["fault"]):
        return [f"{PACKAGE}.fault"]
    if isinstance(node, ast.Import) or modules[0].count(".") != 1 or "*" in names:
        raise InputError(
            f"{place}: a bundle holds only the names that are imported one by one. Write "
            f"`from {PACKAGE}.MODULE import NAME`."
        )
    if missing := sorted(set(names) - _defined_in(modules[0])):
        raise InputError(
            f"{place}: there is no {missing[0]} in {modules[0]}. docs/reference/api.md lists "
            "the modules and their names."
        )
    return [f"{modules[0]}:{name}" for name in names]


def _defined_in(module: str) -> set[str]:
    try:
        tree = Sources().module(module).tree
    except LoweringError:
        return set()
    symbols = symtable.symtable(ast.unparse(tree), module, "exec").get_symbols()
    return {each.get_name() for each in symbols if each.is_assigned() or each.is_imported()}
