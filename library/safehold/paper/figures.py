"""Draw the paper's three figures from the evidence."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safehold.paper.experiments import PAPER_EPSILON, SMALL_EPSILON, Evidence
from safehold.reporting.drawing import BLUE, INK, RED, colour, legend, plain_ticks, shade_unsafe
from safehold.reporting.view import View
from safehold_runtime.record.names import PLANT


def nominal_and_adjusted(evidence: Evidence) -> Figure:
    figure = Figure(figsize=(10, 3.8))
    left, right = figure.subplots(1, 2)
    _by_rate(right, evidence.adjusted, f"(b) Adjusted, ε = {SMALL_EPSILON:g}")
    key = _by_rate(left, evidence.nominal, "(a) Nominal")
    figure.suptitle("From the boundary of the safe set, h = 0")
    legend(figure, key)
    return figure


def rate_and_epsilon(evidence: Evidence) -> Figure:
    figure = Figure(figsize=(10, 4.4))
    left, right = figure.subplots(1, 2)
    title = f"(a) From h = 280 m, at ε = {PAPER_EPSILON:g}: the last 10 mm"
    _by_rate(left, evidence.from_inside, title, top_mm=10)
    left.legend(title="sampling rate")
    for is_safe, style in [
        (True, {"marker": "o", "color": BLUE}),
        (False, {"marker": "x", "color": RED}),
    ]:
        points = [
            (run["epsilon"], run["rate"]) for run in evidence.grid if bool(run["safe"]) == is_safe
        ]
        label = "safe run" if is_safe else "unsafe run"
        right.plot(*zip(*points, strict=True), linestyle="", markersize=3.5, label=label, **style)
    proved = [(row["epsilon"], row["proved_hz"]) for row in evidence.boundary if row["proved_hz"]]
    right.plot(*zip(*proved, strict=True), "D:", color=INK, markersize=5, label="proved")
    for epsilon, rate in proved:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        right.annotate(
            f"{rate:g} Hz", (epsilon, rate), (7, -11), textcoords="offset points", bbox=box
        )
    right.set(xscale="log", yscale="log", xlabel="ε", ylabel="sampling rate (Hz)")
    right.margins(x=0.04)
    right.set_title("(b) From h = 0: the rate that each ε needs")
    right.legend(loc="upper left", frameon=True, framealpha=1, edgecolor="#dddddd")
    plain_ticks(right.xaxis)
    plain_ticks(right.yaxis)
    return figure


def event_triggered(evidence: Evidence) -> Figure:
    figure = Figure(figsize=(11, 6.2))
    for part, view in zip(figure.subfigures(2, 1), evidence.events, strict=True):  # type: ignore[arg-type]
        s, sampling = view.summary, view.run.scenario.keys.sampling
        rule = f"With no hold longer than {sampling.max_hold:g} s"
        if sampling.max_hold == np.inf:
            rule = f"The paper's rule, ε = {PAPER_EPSILON:g} and c = {sampling.c:g}"
        part.suptitle(
            f"{rule}: {s['updates']} inputs in {s['duration']:g} s, min h = {s['min_h']:.3g} m"
        )
        barrier, trigger, held = panels = part.subplots(1, 3, sharex=True)
        u, rows = view.applied["u"], view.run.table(PLANT) or {}
        barrier.plot(view.lowest.t, view.lowest.y, color=BLUE, linewidth=1)
        at_events = np.interp(view.events.t, rows["t"], rows["h"])
        barrier.plot(view.events.t, at_events, "o", color=INK, markersize=1.8)
        barrier.set(title="Barrier, with a dot at each event", ylabel="h (m)")
        shade_unsafe(barrier)
        trigger.plot(view.trigger.t, view.trigger.y, color=BLUE, linewidth=1)
        trigger.axhline(0, color=INK, linewidth=0.8, linestyle="--")
        trigger.set(title="Trigger", ylabel="Lfh + Lgh u + (1 + c) α h (m/s)")  # noqa: RUF001
        held.plot(u.t, u.y / 1e3, color=BLUE, linewidth=1, drawstyle="steps-post")
        held.set(title="Held input", ylabel="u (kN)")
        for panel in panels:
            panel.set_xlabel("time (s)")
    return figure


FIGURES: dict[str, Callable[[Evidence], Figure]] = {
    "1-nominal-and-adjusted": nominal_and_adjusted,
    "2-rate-and-epsilon": rate_and_epsilon,
    "3-event-triggered": event_triggered,
}


def _by_rate(
    panel: Axes, views: Sequence[View], title: str, top_mm: float | None = None
) -> list[tuple[Any, str]]:
    key = []
    for i, view in enumerate(views):
        label, h = f"{view.summary['rate']:g} Hz", view.lowest
        key.append(
            (panel.plot(h.t, h.y * 1e3, color=colour(i), label=label, linewidth=1.1)[0], label)
        )
    panel.set(title=title, xlabel="time (s)", ylabel="h (mm)")
    if top_mm:
        panel.set_ylim(min(0, *(1.3e3 * view.summary["min_h"] for view in views)), top_mm)
    shade_unsafe(panel)
    return key
