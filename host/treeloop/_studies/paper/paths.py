"""Example 1's sample path, before and after closing the loop."""

import numpy as np

from treeloop._report.figure import new_figure
from treeloop._sim.loop import sample_paths
from treeloop._studies.paper.experiment import HORIZON, Effort, Exhibit, example1


def open_and_closed_loop(effort: Effort) -> Exhibit:
    """One run at k = 3, and the same noise with no input."""
    tables = example1(3)
    system = tables.scenario.system
    (x,), (u,) = sample_paths(tables, 1, HORIZON, 1)
    noise = x[1:] - x[:-1] @ system.A.T - u[:-1] @ system.B.T
    free = x.copy()
    for step in range(HORIZON - 1):
        free[step + 1] = system.A @ free[step] + noise[step]

    figure, (left, right) = new_figure(1, 2)
    figure.suptitle("Example 1: one path, k = 3, δ = 16")
    left.semilogy(np.abs(free[:, 0]), color="C3")
    left.set(title="Open loop", xlabel="step", ylabel="|x|")
    right.plot(x[:, 0])
    right.set(title="Closed loop, same noise", xlabel="step", ylabel="x")
    opened, closed = np.abs(free).max(), np.abs(x).max()
    return Exhibit(
        figure,
        {"t": np.arange(HORIZON), "open_loop": free[:, 0], "closed_loop": x[:, 0]},
        {"open_loop_max": opened, "closed_loop_max": closed},
        [f"Largest |x| in {HORIZON} steps: {opened:.2g} open loop, {closed:.0f} closed loop."],
    )
