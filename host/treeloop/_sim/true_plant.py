"""The user's own plant in place of the model: a function, or a python-control system."""

import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from treeloop._arena import Tables
from treeloop._arrays import Floats, finite_vector
from treeloop._errors import InputError, PlantError
from treeloop._text import shown
from treeloop_fw.control.fixed import LARGEST

_RELATIVE_ERROR = 1e-7
_ERROR_IN_COUNTS = 0.01
_MOST_SUBSTEPS = 200
# Dry friction switches without end while a part sticks, so such a step is cut into equal pieces.
_EVEN_PIECES = 20
_EVEN_STEPS_IN_A_ROW = 4


class TruePlant:
    """Takes and gives the model's terms, counted from the trim. The plant sees whole values."""

    def __init__(self, plant: Any, tables: Tables) -> None:
        self._system = system = tables.scenario.system
        self._continuous, self._dt = tables.scenario.plant.continuous, system.dt or 1
        self._name = str(getattr(plant, "__name__", None) or type(plant).__name__)
        self._motion: Callable[..., Any] = plant
        self._sensors: Callable[..., Any] | None = None
        self._extra = np.zeros(0)  # states that the model lacks
        if hasattr(plant, "isctime"):
            self._adopt(plant)
        elif not callable(plant):
            raise InputError(
                f"plant = {shown(plant)} cannot be used. Give a function f(t, x, u) or a "
                "python-control system."
            )
        counts = np.pad(tables.state_ranges / LARGEST, (0, len(self._extra)), "minimum")
        self._tolerance = _ERROR_IN_COUNTS * counts
        self._step = self._even_until = 0
        self.rough_steps = 0

    def _adopt(self, plant: Any) -> None:
        system, states = self._system, getattr(plant, "nstates", None) or 0
        if states < system.states or plant.ninputs != system.inputs:
            raise InputError(
                f"plant has {states} states and {plant.ninputs} inputs. Give a state-space or "
                f"nonlinear system with the model's {system.inputs} inputs, and its "
                f"{system.states} states before any others."
            )
        if plant.noutputs not in (system.outputs, states):
            raise InputError(
                f"plant has {plant.noutputs} outputs. Give it the model's {system.outputs}, or its "
                "states."
            )
        if plant.dt is not None:
            self._continuous = bool(plant.isctime())
        if self._continuous and system.dt is None:
            raise InputError("plant is continuous, so the scenario needs plant.dt. Add it.")
        if plant.dt and plant.dt is not True and not np.isclose(plant.dt, system.dt or plant.dt):
            raise InputError(
                f"plant has a period of {plant.dt:g} s. Give it plant.dt, {system.dt:g}."
            )
        self._motion, self._extra = plant.dynamics, np.zeros(states - system.states)
        has_own = plant.noutputs == system.outputs and getattr(plant, "outfcn", True) is not None
        self._sensors = plant.output if has_own else None

    def output_error(self, step: int, x: Floats, last_input: Floats) -> Floats | float:
        """What the plant's own sensors read beyond C x."""
        if self._sensors is None:
            return 0.0
        system, self._step = self._system, step
        arguments = step * self._dt, self._whole(x), system.trim.u + last_input
        y = self._call(self._sensors, arguments, system.outputs, "output")
        return np.asarray(y - system.trim.y - system.C @ x)

    def advance(self, step: int, x: Floats, u: Floats) -> Floats:
        system, self._step = self._system, step
        start, whole, u = step * self._dt, self._whole(x), system.trim.u + u

        def motion(t: float, x: Floats) -> Floats:
            return self._call(self._motion, (t, x.copy(), u.copy()), len(x), "state")

        after = self._integrate(motion, start, whole) if self._continuous else motion(start, whole)
        self._extra = after[system.states :]
        return after[: system.states] - system.trim.x

    def _integrate(self, motion: Callable[[float, Floats], Floats], t: float, x: Floats) -> Floats:
        span = t, t + self._dt
        if self._step >= self._even_until:
            with warnings.catch_warnings(action="ignore", category=ODEintWarning):
                path, outcome = odeint(
                    *(motion, x, span),
                    rtol=_RELATIVE_ERROR,
                    atol=self._tolerance,
                    tcrit=span[1:],
                    mxstep=_MOST_SUBSTEPS,
                    tfirst=True,
                    full_output=True,
                )
            if outcome["message"] == "Integration successful.":
                return np.asarray(path[-1])
            self._even_until = self._step + _EVEN_STEPS_IN_A_ROW
        self.rough_steps += 1
        piece = self._dt / _EVEN_PIECES
        done = solve_ivp(motion, span, x, "RK23", first_step=piece, max_step=piece, atol=np.inf)
        return np.asarray(done.y[:, -1])

    def _whole(self, x: Floats) -> Floats:
        return np.concatenate([self._system.trim.x + x, self._extra])

    def _call(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], size: int, noun: str
    ) -> Floats:
        try:
            answer = function(*arguments)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            place = f", at {frames[-1].filename}:{frames[-1].lineno}" if frames else ""
            cause = f"raised {type(error).__name__}: {error}{place}"
            raise self._error(cause, arguments) from error
        if (values := finite_vector(answer, size)) is None:
            cause = f"gave {shown(answer)}, and not one finite number for each {noun} ({size})"
            raise self._error(cause, arguments)
        return values

    def _error(self, cause: str, arguments: tuple[Any, ...]) -> PlantError:
        t, x, u = (np.array2string(np.asarray(each), 1000, 4, separator=", ") for each in arguments)
        return PlantError(
            f"In step {self._step:,} the plant {self._name} {cause}. It was called as "
            f"f(t, x, u), with t = {t}, x = {x} and u = {u}."
        )
