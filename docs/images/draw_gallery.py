"""Redraw each picture in examples/README.md, from a run of the command under it: make pictures"""

import re
from io import BytesIO
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import safehold as sh
from safehold.reporting.drawing import colour, house_style, render

EXAMPLES = Path(__file__).parents[2] / "examples"
ENTRY = re.compile(r"!\[[^]]*\]\((\S+\.png)\).*?```sh\nsafehold simulate (\S+)\n```", re.DOTALL)
PLANES = {
    "acc-paper": ("gap", "v"),
    "acc-road": False,
    "pendulum": ("angle", "spin"),
    "segway": False,
    "quadrotor": ("x", "y"),
    "aircraft": ("x", "y"),
    "lane": False,
    "acc_clf": ("z", "v"),
    "truck": ("D", "v"),
}
"""By picture, where the states that a report would choose say less. False draws over time."""


def swarm(run: sh.Run) -> Figure:
    """A report's plane has one path. This has each robot's, and where all are at the closest."""
    closest = abs(run.t - run.summary["min_h_time"]).argmin()
    panel = (figure := Figure(figsize=(8, 4.6))).subplots()
    for i in range(len(run.states) // 2):
        x, y = run.states[f"x{i}"], run.states[f"y{i}"]
        panel.plot(x, y, "-o", color=colour(i), markevery=[0], markerfacecolor="white")
        panel.add_patch(Circle((x[closest], y[closest]), 0.075, color=colour(i), alpha=0.4))
    panel.set(xlabel="x", ylabel="y", xlim=(-1.6, 1.6), aspect="equal")
    panel.set_title(f"discs: at t = {run.t[closest]:.1f} s", loc="right", fontweight="normal")
    return figure


def draw(scenario: str, picture: Path) -> None:
    run = sh.simulate(EXAMPLES / scenario if "/" in scenario else scenario)
    with house_style():
        name = picture.stem
        figure = swarm(run) if name == "robots" else run.plot(plane=PLANES.get(name, True))
        image = Image.open(BytesIO(render(figure, "png", dpi=78)))
    pyplot.close(figure)
    image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)
    print(f"{picture.name}: {run}")


if __name__ == "__main__":
    for picture, scenario in ENTRY.findall((EXAMPLES / "README.md").read_text()):
        draw(scenario, EXAMPLES / picture)
