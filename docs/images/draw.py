"""Redraw the pictures of the README, the concepts and the tutorial: make pictures"""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import safehold as sh
from safehold.reporting.drawing import BLUE, GREY, INK, ORANGE, RED, house_style, legend, render
from safehold.starter import write_starter

HERE = Path(__file__).parent
UNSAFE = "#fbece8"
DOTS: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linestyle": ""}


def readme_robot() -> sh.Model:
    code = re.findall(r"```python\n(.*?)```", (HERE / "../../README.md").read_text(), re.DOTALL)
    exec(code[0], names := {})
    return names["robot"]


def fence(x: Any, y: Any) -> Any:
    return 1 - x**2 - y**2


def shade_below_zero(panel: Axes, low: float, high: float) -> None:
    panel.axhspan(low, 0, color=UNSAFE, linewidth=0, zorder=0)
    panel.axhline(0, color=RED, linewidth=0.9, zorder=1)
    panel.set_ylim(low, high)


def slip(robot: sh.Model) -> Figure:
    figure = Figure(figsize=(8.4, 2.9))
    plane, barrier = figure.subplots(1, 2, width_ratios=[1, 2.3])
    plane.add_patch(Circle((0, 0), 1, facecolor="white", edgecolor=RED, linewidth=0.9, zorder=0))
    plane.set(facecolor=UNSAFE, aspect=1, xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), xlabel="x")
    plane.set(ylabel="y", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    plane.grid(False)
    key = []
    for label, mode, rate, hue in [
        ("the usual CBF-QP, at 10 kHz", "nominal", 10_000, GREY),
        ("the same at 4 Hz", "nominal", 4, ORANGE),
        ("mode hold at 4 Hz", "hold", 4, BLUE),
    ]:
        run = sh.simulate(robot, {"filter.mode": mode, "sampling.rate": rate, "duration": 6})
        # A held velocity moves the robot in a straight line, so this is its exact motion.
        t = np.linspace(0, 3, 241)
        h = fence(*(np.interp(t, run.t, run.states[name]) for name in "xy"))
        key.append((barrier.plot(t, h, "-" if rate == 4 else "--", color=hue)[0], label))
        if rate == 4:
            plane.plot(run.states["x"], run.states["y"], ".-", color=hue, markersize=5)
            barrier.plot(run.t, run.barriers["fence"], color=hue, **DOTS)
        if hue == ORANGE:
            words = "Every sample meets the CBF condition, yet h slips below 0"
            line = {"arrowstyle": "->", "color": INK, "linewidth": 0.8, "relpos": (0.1, 1)}
            barrier.annotate(words, (t[h < 0][0], 0), (0.78, -0.165), arrowprops=line)
    barrier.set(xlabel="time (s)", ylabel="h", xlim=(0.7, 3))
    shade_below_zero(barrier, -0.2, 0.42)
    barrier.legend(*zip(*key, strict=True), loc="upper right")
    return figure


def one_hold(robot: sh.Model) -> Figure:
    """Both modes from one state, with one desired input."""
    start, period, alpha = np.array([0.94, 0.0]), 0.25, 3.0
    figure = Figure(figsize=(8.4, 3.1))
    t, h0 = np.linspace(0, period, 51), fence(*start)
    titles = {
        "nominal": "nominal: the slope at the sample",
        "hold": "hold: every slope until the next",
    }
    key = {}
    for panel, (mode, title), hue in zip(
        figure.subplots(1, 2, sharey=True), titles.items(), (ORANGE, BLUE), strict=True
    ):
        timing = {"rate": 1 / period} if mode == "hold" else {}
        u, _ = sh.SafetyFilter(robot, mode, alpha=alpha, **timing).step(start)
        h = fence(*(start + t[:, None] * u).T)
        (key[f"h, under {mode}"],) = panel.plot(t, h, color=hue, linewidth=2)
        panel.plot(t[[0, -1]], h[[0, -1]], color=hue, clip_on=False, **DOTS)
        (key["the slope -alpha h(0)"],) = panel.plot(t, h0 * (1 - alpha * t), "--", color=GREY)
        shade_below_zero(panel, -0.05, 0.14)
        panel.set_xticks([0, period], ["sample", "next"])
        panel.set(title=title, xlim=(-0.01, period + 0.02), yticks=[0, 0.05, 0.1])
    figure.axes[0].set_ylabel("h")
    legend(figure, [(line, label) for label, line in key.items()])
    return figure


def timing() -> Figure:
    figure = Figure(figsize=(8.4, 2.2))
    panel = figure.subplots()
    panel.set(xlim=(-0.35, 3.3), ylim=(-1.75, 1.6))
    panel.set_axis_off()
    delay, jitter = 1.3, 0.35
    panel.annotate("", (3.2, 0), (-0.2, 0), arrowprops={"arrowstyle": "->", "color": INK})
    panel.text(3.2, 0.15, "time", ha="right")
    for k in (0, 1):
        name, hue = ("k", BLUE) if k == 0 else ("k + 1", GREY)
        panel.plot(k, 0, "o", color=hue)
        panel.text(k, 0.25, f"sample {name}", ha="center", color=hue)
        panel.fill_between(
            [k + delay, k + delay + jitter], -0.12, 0.12, color=hue, alpha=0.35, lw=0
        )
        words = f"input {name}\nstarts to act"
        panel.text(k + delay + jitter / 2, 0.25, words, ha="center", color=hue)
    for words, begin, end, height in [
        ("period", 0, 1, 1.1),
        ("delay", 0, delay, -0.65),
        ("jitter", delay, delay + jitter, -0.65),
        ("T, the longest hold of input k", delay, 1 + delay + jitter, -1.45),
    ]:
        span = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "shrinkA": 0, "shrinkB": 0, "color": INK}
        panel.annotate("", (end, height), (begin, height), arrowprops=span)
        panel.text((begin + end) / 2, height + 0.12, words, ha="center")
    return figure


def cart() -> bytes:
    """The plane of the tutorial's report."""
    with TemporaryDirectory() as folder:
        write_starter(Path(folder, "cart"))
        runs = [Path(folder, mode) for mode in ("backup", "off")]
        for run in runs:
            sh.simulate(Path(folder, "cart/scenario.toml"), {"filter.mode": run.name}, out=run)
        sh.report(runs, Path(folder, "report.html"), export=["svg"])
        return Path(folder, "report-plane.svg").read_bytes()


if __name__ == "__main__":
    (HERE / "cart.svg").write_bytes(cart())
    model = readme_robot()
    with house_style():
        figures = {"slip": slip(model), "one-hold": one_hold(model), "timing": timing()}
        for name, drawn in figures.items():
            (HERE / f"{name}.svg").write_bytes(render(drawn, "svg"))
