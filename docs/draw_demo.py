"""Draws the README's picture of the run that `make demo` makes. Run: python docs/draw_demo.py"""

from pathlib import Path

import numpy as np

import treeloop
from treeloop._report.figure import new_figure
from treeloop.scenarios.furuta import loaded

result = treeloop.run("furuta", steps=3600, plant=loaded)
seconds = np.arange(len(result.x)) * (result.scenario.plant.dt or 0)
figure, (angles, link) = new_figure(2, size=(9, 2.8), sharex=True, height_ratios=[4, 1])
angles.plot(seconds, np.degrees(result.setpoint[:, 0]), "k--", linewidth=1, label="arm's set-point")
angles.plot(seconds, np.degrees(result.x[:, 0]), label="arm")
angles.plot(seconds, np.degrees(result.x[:, 1]), label="pendulum, from upright")
angles.set_ylabel("degrees")
link.vlines(seconds[result.received == 0], 0, 1, "0.3", linewidth=0.4, label="steps wholly lost")
link.set(xlabel="seconds", xlim=(0, seconds[-1]), yticks=[])
for panel in (angles, link):
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
figure.savefig(Path(__file__).with_name("demo.png"), dpi=90)
