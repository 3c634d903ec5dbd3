"""The errors that a user can mend. Each names the place, the cause and the way out."""

from typing import Any


class TreeloopError(Exception):
    """Base of every error that treeloop raises on purpose."""

    exit_status = 1


class InputError(TreeloopError, ValueError):
    """A scenario, trace or argument cannot be used."""

    exit_status = 2


class PlantError(InputError):
    """The true plant raised an exception, or gave what is no state.

    From `run`, its `result` has the steps that were done.
    """

    result: Any = None


class BoardError(TreeloopError):
    """A board or its port is silent, dead or not the one expected."""

    exit_status = 3
