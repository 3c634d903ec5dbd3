"""The control law u = -K x + N r: its weights, its gain, and the targets of its set-points."""

import warnings
from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Floats, Mask
from treeloop._scenario.equilibria import resting_points
from treeloop._scenario.modes import lasting_hidden_mode, visibility
from treeloop._scenario.plant_schema import ControllerTable
from treeloop._scenario.shapes import frozen, shaped
from treeloop._scenario.signals import Signals, listed
from treeloop._scenario.values import Matrix, Problem


@dataclass(frozen=True, eq=False)
class Law:
    """The loop rests at x = `constants` @ x + `state_targets` @ r, and u = -K x + N r.

    `constants` projects a state on the share that its constant loads and biases keep up.
    """

    Q: Floats
    R: Floats
    K: Floats
    N: Floats
    tracked: list[int]
    state_targets: Floats
    constants: Floats


def control_law(
    controller: ControllerTable, A: Floats, B: Floats, C: Floats, rates: Floats, signals: Signals
) -> Law:
    """`rates` @ (x, u) is zero where the plant rests."""
    states, inputs = B.shape
    Q = _weight("controller.Q", controller.Q, states, "states", definite=False)
    R = _weight("controller.R", controller.R, inputs, "inputs", definite=controller.K is None)
    is_constant = np.asarray(~rates.any(axis=1) & ~Q.any(axis=1))
    moving = np.ix_(~is_constant, ~is_constant)
    _check_modes(A, B, C, is_constant, rates, signals)
    tracked = _tracked(controller, inputs, len(C))
    x, u = _targets(rates, C, Q, R, is_constant, tracked, signals)
    count = np.count_nonzero(is_constant)

    if controller.K is None:
        K = np.zeros((inputs, states))
        K[:, ~is_constant] = _lqr(A[moving], B[~is_constant], Q[moving], R)
        K[:, is_constant] = -(u + K @ x)[:, :count]
    else:
        K = shaped("controller.K", controller.K, inputs, states, "inputs x states")
        _check_gain(A[moving], B[~is_constant], K[:, ~is_constant])

    constants = np.diag(is_constant).astype(float)
    if count:
        closed = (A - B @ K)[~is_constant]
        constants[np.ix_(~is_constant, is_constant)] = np.linalg.solve(
            np.eye(states - count) - closed[:, ~is_constant], closed[:, is_constant]
        )
    N = (u + K @ x)[:, count:]
    return Law(Q, R, frozen(K), frozen(N), tracked, frozen(x[:, count:]), frozen(constants))


def _check_modes(
    A: Floats, B: Floats, C: Floats, is_constant: Mask, rates: Floats, signals: Signals
) -> None:
    if unseen := lasting_hidden_mode(A, C):
        size, involved = unseen
        is_fed = rates[involved].any() and not np.delete(A[:, involved], involved, axis=0).any()
        way_out = "Add a sensor that sees it, or take it out of the model."
        if is_fed and len(involved) == 1:
            way_out += " If it integrates an error, set controller.integral = true in its place."
        raise Problem(
            "plant.C",
            f"leaves the plant unobservable: no output shows a mode of magnitude {size:.4g} in "
            f"{listed(signals.x[state] for state in involved)}, which does not die out. {way_out}",
        )
    moving = np.flatnonzero(~is_constant)
    if not len(moving):
        raise Problem("plant.B", "moves no state. Give the inputs' effect.")
    if stuck := lasting_hidden_mode(A[np.ix_(moving, moving)].T, B[moving].T):
        size, involved = stuck[0], list(moving[stuck[1]])
        way_out = "Add an input that drives it, or take it out of the model."
        if not rates[involved].any():
            way_out += " If it is a constant load or bias, give it no weight in controller.Q."
        raise Problem(
            "plant.B",
            f"leaves the plant unstabilisable: no input moves a mode of magnitude {size:.4g} in "
            f"{listed(signals.x[state] for state in involved)}, which does not die out. {way_out}",
        )


def _tracked(controller: ControllerTable, inputs: int, outputs: int) -> list[int]:
    numbers = controller.track or ()
    if len(set(numbers)) < len(numbers) or max(numbers, default=0) > outputs:
        raise Problem("controller.track", f"must name each once, from outputs 1 to {outputs}.")
    if len(numbers) > inputs:
        raise Problem(
            "controller.track",
            f"names {len(numbers)} outputs, and each set-point takes an input, of which there "
            f"{'is 1' if inputs == 1 else f'are {inputs}'}. Track fewer.",
        )
    return [number - 1 for number in numbers]


def _targets(
    rates: Floats,
    C: Floats,
    Q: Floats,
    R: Floats,
    is_constant: Mask,
    tracked: list[int],
    signals: Signals,
) -> tuple[Floats, Floats]:
    """The resting x and u for a unit of each constant state, and then of each set-point.

    A set-point is for an output without its bias, since that is the plant's true state.
    """
    states, inputs, count = len(Q), len(R), np.count_nonzero(is_constant)
    if not (count or tracked):
        return np.zeros((states, 0)), np.zeros((inputs, 0))
    on_state, on_input = np.pad(Q, (0, inputs)), np.pad(R, (states, 0))

    def rest(outputs: list[int]) -> Floats | None:
        held = np.vstack([np.eye(states)[is_constant], C[outputs] * ~is_constant])
        conditions = np.vstack([rates[~is_constant], np.pad(held, ((0, 0), (0, inputs)))])
        wanted = np.eye(len(conditions))[:, states - count :]
        return resting_points(conditions, wanted, on_state, on_input)

    if (found := rest(tracked)) is not None:
        return found[:states], found[states:]
    if alone := [signals.y[output] for output in tracked if rest([output]) is None]:
        cause = f"whatever the input, the plant rests only with {listed(alone)} at the trim"
    else:
        cause = f"at rest, {listed(signals.y[output] for output in tracked)} depend on each other"
    free = [signal for output, signal in enumerate(signals.y) if rest([output]) is not None]
    way_out = f"These can be tracked, each alone: {listed(free)}." if free else "Remove it."
    raise Problem("controller.track", f"cannot be reached: {cause}. {way_out}")


def _weight(key: str, matrix: Matrix | None, size: int, noun: str, *, definite: bool) -> Floats:
    if matrix is None:
        return frozen(np.eye(size))
    weight = shaped(key, matrix, size, size, f"{noun} x {noun}")
    root = np.sqrt(np.abs(weight.diagonal()))
    root = np.where(root > 0, root, 1)
    unitless = weight / root / root[:, None]
    if not np.allclose(unitless, unitless.T, rtol=0, atol=1e-9):
        raise Problem(key, "is not symmetric. Make entry [i][j] equal to entry [j][i].")
    if np.linalg.eigvalsh(unitless)[0] < (1e-12 if definite else -1e-9):
        wanted = "definite" if definite else "semidefinite"
        raise Problem(key, f"is not positive {wanted}. A diagonal of positive weights is.")
    return frozen((weight + weight.T) / 2)


def _closed_loop_radius(A: Floats, B: Floats, K: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A - B @ K)).max())


def _check_gain(A: Floats, B: Floats, K: Floats) -> None:
    radius = _closed_loop_radius(A, B, K)
    if radius >= 1:
        flipped = _closed_loop_radius(A, B, -K) < 1
        way_out = "The law is u = -K x, so change its sign" if flipped else "Correct it"
        raise Problem(
            "controller.K",
            f"does not stabilise the plant: A - B K has a mode of magnitude {radius:.4g}. "
            f"{way_out}, or remove it to get the LQR gain.",
        )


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
                return frozen(K / units)
        except ValueError:
            continue
    raise Problem(
        "controller.Q",
        "and controller.R give no stabilising LQR gain. Give every state a weight near "
        "1 / (its acceptable size)^2 and every input likewise, or give controller.K.",
    )
