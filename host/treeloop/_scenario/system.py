"""The discrete-time linear system that a scenario describes."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from treeloop._arrays import Floats
from treeloop._scenario.modes import hidden_modes, visibility
from treeloop._scenario.noise import Noise
from treeloop._scenario.schema import ControllerTable, NoiseTable, PlantTable
from treeloop._scenario.values import LARGEST, Matrix, Problem

MAX_STATES, MAX_INPUTS, MAX_OUTPUTS = 12, 4, 12
_MARGINAL = 1 - 1e-9  # a mode at least this large does not die out by itself


@dataclass(frozen=True, eq=False)
class System:
    """x' = A x + B u + w, y = C x + v, u = -K x, at a cost of x'Qx + u'Ru a step.

    Everything is in the plant's own units, and the arrays are read-only.
    """

    A: Floats
    B: Floats
    C: Floats
    Q: Floats
    R: Floats
    K: Floats
    dt: float | None
    process: Noise
    measurement: Noise
    initial_bound: Floats
    output_range: Floats | None
    limit: float | None
    input_limit: Floats | None

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return len(self.K)

    @property
    def outputs(self) -> int:
        return len(self.C)


@lru_cache(maxsize=64)
def build_system(plant: PlantTable, controller: ControllerTable) -> System:
    """Sample the plant, check that it can be controlled, and find K if it is not given."""
    states, inputs, outputs = len(plant.A), len(plant.B[0]), len(plant.C)
    # A matrix that fits only when transposed is measured that way, so that it is told to turn.
    if inputs == states != len(plant.B):
        inputs = len(plant.B)
    if outputs == states != len(plant.C[0]):
        outputs = len(plant.C[0])
    for key, size, most, noun in (
        ("plant.A", states, MAX_STATES, "states"),
        ("plant.B", inputs, MAX_INPUTS, "inputs"),
        ("plant.C", outputs, MAX_OUTPUTS, "outputs"),
    ):
        if size > most:
            raise Problem(key, f"has {size} {noun}, and the limit is {most}. Reduce the model.")
    A = shaped("plant.A", plant.A, states, states, "states x states")
    B = shaped("plant.B", plant.B, states, inputs, "states x inputs")
    C = shaped("plant.C", plant.C, outputs, states, "outputs x states")
    if plant.continuous and plant.dt is not None:
        A, B = _zero_order_hold(A, B, plant.dt)
    _check_modes(A, B, C)
    Q = _weight("controller.Q", controller.Q, states, "states", definite=False)
    R = _weight("controller.R", controller.R, inputs, "inputs", definite=controller.K is None)
    limit, readable = controller.limit, plant.output_range
    return System(
        A=A,
        B=B,
        C=C,
        Q=Q,
        R=R,
        K=_lqr(A, B, Q, R) if controller.K is None else _given_gain(A, B, controller.K),
        dt=plant.dt,
        process=_noise("plant.process_noise", plant.process_noise, states, "state"),
        measurement=_noise("plant.measurement_noise", plant.measurement_noise, outputs, "output"),
        initial_bound=spread("plant.initial_bound", plant.initial_bound, states, "state"),
        output_range=spread("plant.output_range", readable, outputs, "output")
        if readable
        else None,
        limit=plant.limit,
        input_limit=None if limit is None else spread("controller.limit", limit, inputs, "input"),
    )


def _frozen(values: object) -> Floats:
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def shaped(key: str, matrix: Matrix, rows: int, columns: int, meaning: str) -> Floats:
    found = len(matrix), len(matrix[0])
    if found != (rows, columns):
        way_out = "Transpose it" if found == (columns, rows) else "Correct its shape"
        raise Problem(
            key,
            f"is {found[0]} x {found[1]}, and must be {rows} x {columns} ({meaning}). {way_out}.",
        )
    return _frozen(matrix)


def spread(key: str, values: tuple[float, ...], size: int, noun: str) -> Floats:
    """One value for each component, from one for all or one each."""
    if len(values) not in (1, size):
        raise Problem(key, f"has {len(values)} entries. Give one, or one per {noun} ({size}).")
    return _frozen(np.broadcast_to(values, size))


def _noise(key: str, table: NoiseTable, size: int, noun: str) -> Noise:
    sigma = None if table.sigma is None else spread(f"{key}.sigma", table.sigma, size, noun)
    return Noise(spread(f"{key}.bound", table.bound, size, noun), sigma)


def _zero_order_hold(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """The top rows of exp([[A, B], [0, 0]] dt)."""
    from scipy.linalg import expm, matrix_balance

    states, inputs = B.shape
    joint = np.vstack([np.hstack([A, B]), np.zeros((inputs, states + inputs))]) * dt
    with np.errstate(all="ignore"):
        balanced, (scale, _) = matrix_balance(joint, permute=False, separate=True)
        held = (expm(balanced) * scale[:, None] / scale)[:states]
    if not np.all(np.abs(held) <= LARGEST):
        raise Problem("plant.dt", f"= {dt:g} s lets the plant overflow in one step. Sample faster.")
    return _frozen(held[:, :states]), _frozen(held[:, states:])


def _check_modes(A: Floats, B: Floats, C: Floats) -> None:
    unseen = np.abs(hidden_modes(A, C)).max(initial=0)
    if unseen >= _MARGINAL:
        raise Problem(
            "plant.C",
            f"leaves the plant unobservable: no output shows a mode of magnitude {unseen:.4g}, "
            "which does not die out. Add a sensor that sees it, or take it out of the model.",
        )
    stuck = np.abs(hidden_modes(A.T, B.T)).max(initial=0)
    if stuck >= _MARGINAL:
        raise Problem(
            "plant.B",
            f"leaves the plant unstabilisable: no input moves a mode of magnitude {stuck:.4g}, "
            "which does not die out. Add an input that drives it, or take it out of the model.",
        )


def _weight(key: str, matrix: Matrix | None, size: int, noun: str, *, definite: bool) -> Floats:
    if matrix is None:
        return _frozen(np.eye(size))
    weight = shaped(key, matrix, size, size, f"{noun} x {noun}")
    root = np.sqrt(np.abs(weight.diagonal()))
    root = np.where(root > 0, root, 1)
    unitless = weight / root / root[:, None]
    if not np.allclose(unitless, unitless.T, rtol=0, atol=1e-9):
        raise Problem(key, "is not symmetric. Make entry [i][j] equal to entry [j][i].")
    if np.linalg.eigvalsh(unitless)[0] < (1e-12 if definite else -1e-9):
        wanted = "definite" if definite else "semidefinite"
        raise Problem(key, f"is not positive {wanted}. A diagonal of positive weights is.")
    return _frozen((weight + weight.T) / 2)


def _closed_loop_radius(A: Floats, B: Floats, K: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A - B @ K)).max())


def _given_gain(A: Floats, B: Floats, matrix: Matrix) -> Floats:
    K = shaped("controller.K", matrix, B.shape[1], len(A), "inputs x states")
    radius = _closed_loop_radius(A, B, K)
    if radius >= 1:
        flipped = _closed_loop_radius(A, B, -K) < 1
        way_out = "The law is u = -K x, so change its sign" if flipped else "Correct it"
        raise Problem(
            "controller.K",
            f"does not stabilise the plant: A - B K has a mode of magnitude {radius:.4g}. "
            f"{way_out}, or remove it to get the LQR gain.",
        )
    return K


def _lqr(A: Floats, B: Floats, Q: Floats, R: Floats) -> Floats:
    """K = (R + B'PB)^-1 B'PA, with P from the discrete Riccati equation."""
    from scipy.linalg import solve_discrete_are

    # The solver balances its own pencil; where that is not enough, change the units first.
    for units in (np.ones(len(A)), visibility(A.T, B.T)):
        a, b, q = A * units / units[:, None], B / units[:, None], Q * units * units[:, None]
        try:
            with warnings.catch_warnings(action="ignore"):
                P = solve_discrete_are(a, b, q, R)
                K = np.linalg.solve(R + b.T @ P @ b, b.T @ P @ a)
            if _closed_loop_radius(a, b, K) < 1:
                return _frozen(K / units)
        except ValueError:
            continue
    raise Problem(
        "controller.Q",
        "and controller.R give no stabilising LQR gain. Give every state a weight near "
        "1 / (its acceptable size)^2 and every input likewise, or give controller.K.",
    )
