"""The kernels that the host calls, either compiled or as they stand."""

import importlib
from functools import cache
from types import SimpleNamespace
from typing import Any

from treeloop._errors import InputError
from treeloop._lowering.entries import NATIVE_ENTRIES, source_digest


@cache
def native_problem() -> str | None:
    """Say why the compiled kernels cannot be used, or return None if they can."""
    try:
        native = importlib.import_module("treeloop._native")
    except ImportError:
        return "treeloop was installed without a C compiler"
    if source_digest() != native.SOURCE_DIGEST:
        return "the firmware has changed since it was compiled (`make` compiles it again)"
    return None


@cache
def kernels(target: str | None = None) -> Any:
    """Return the entry kernels of "native" or "python" as attributes; by default the faster."""
    problem = native_problem()
    if target == "native" and problem:
        raise InputError(f"The native target is missing: {problem}. Use the python target.")
    if target != "python" and not problem:
        return importlib.import_module("treeloop._native")
    entries = (entry.split(":") for entry in NATIVE_ENTRIES)
    return SimpleNamespace(
        **{name: getattr(importlib.import_module(module), name) for module, name in entries}
    )
