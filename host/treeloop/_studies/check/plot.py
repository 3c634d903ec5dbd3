"""The rate-exponent region, with the plant's requirement on it."""

import math

import numpy as np
from matplotlib.figure import Figure

from treeloop._report.figure import literal, new_figure
from treeloop._studies.check.guarantee import guaranteed_exponent, is_papers_channel
from treeloop._studies.check.verdict import Verdict


def draw_region(verdict: Verdict) -> Figure:
    """The loop is guaranteed where what codes give overlaps what the plant needs."""
    link, need, density = verdict.link, verdict.need, verdict.scenario.code.density
    ks = np.linspace(0, link.n, 8 * link.n + 1)
    curve = np.array([guaranteed_exponent(link, k, density) for k in ks])
    is_exact = verdict.bound == "this_code"
    measured = verdict.reliability.exponent if verdict.reliability and not is_exact else math.nan
    heights = [curve[8], need.exponent, measured, verdict.exponent, 1]
    top = 1.25 * max(height for height in heights if math.isfinite(height))
    right = 1.1 * max(min(link.n, ks[curve > 0].max(initial=0)), verdict.k, need.bits + 1)
    left = need.bits + verdict.k - verdict.sample_bits  # re-locking takes some of the k bits

    figure, panel = new_figure(size=(8, 5))
    source = "Theorem III.2" if is_papers_channel(link) else "random-coding bound"
    curve = np.minimum(curve, 2 * top)
    panel.fill_between(ks, curve, color="C0", alpha=0.2, label=f"random codes reach ({source})")
    panel.plot(ks, curve, color="C0")
    panel.fill_between(
        [left, 2 * right], need.exponent, top, color="C1", alpha=0.2, label="the plant needs"
    )
    panel.plot([left, left, 2 * right], [top, need.exponent, need.exponent], color="C1")
    label = f"{'this loop, ' * is_exact}k = {verdict.k}"
    panel.plot(verdict.k, min(verdict.exponent, top), "ko", clip_on=False, label=label)
    if math.isfinite(measured):
        panel.plot(verdict.k, measured, "*", color="C2", markersize=12, label="this code, measured")
    outcome = "not guaranteed" if verdict.failures else "guaranteed"
    panel.set(title=literal(f"{verdict.scenario.name}: {outcome}"), xlim=(0, right), ylim=(0, top))
    panel.set(xlabel="message bits a step, k = n·R", ylabel="delay exponent a step, n·β")
    panel.legend(loc="upper right")
    return figure
