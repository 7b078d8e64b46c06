"""Redraw acc-road.png from two new runs: python docs/images/draw.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

from safehold.reporting.drawing import BLUE, GREY, ORANGE, house_style, shade_unsafe
from safehold.reporting.view import load_views

PICTURE = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("acc-road.png"))
SETTINGS = ["faults.delay=0.3", "uncertainty.delay=0.3", "filter.desired=4125", "duration=20"]
MODES = {"nominal": ("the usual CBF-QP", ORANGE), "hold": ("Safehold's hold mode", BLUE)}

with tempfile.TemporaryDirectory() as runs:
    for mode in MODES:
        sets = [f"--set={setting}" for setting in [*SETTINGS, f"filter.mode={mode}"]]
        command = ["simulate", "acc-road", *sets, "--out", f"{runs}/{mode}"]
        subprocess.run([sys.executable, "-m", "safehold_cli", *command])
    views = load_views([Path(runs, mode) for mode in MODES])

with house_style():
    figure = Figure(figsize=(8, 3.9))
    speed, barrier = figure.subplots(2, sharex=True, height_ratios=[1, 1.6])
    lead = views[0].states["v_lead"]
    speed.plot(lead.t, lead.y, "--", color=GREY, label="lead car")
    for view, (name, hue) in zip(views, MODES.values(), strict=True):
        verdict = "safe" if view.summary["safe"] else "unsafe"
        label = f"{name}: {verdict}, min h = {view.summary['min_h']:+.2f} m"
        speed.plot(view.states["v"].t, view.states["v"].y, color=hue)
        barrier.plot(view.lowest.t, view.lowest.y, color=hue, label=label)
    speed.set_title("Full throttle behind a braking car, with 0.3 s of delay at 20 Hz")
    speed.set_ylabel("speed (m/s)")
    speed.legend(loc="lower right")
    barrier.set(xlabel="time (s)", ylabel="barrier h (m)", ylim=(-2.6, 12.5), yticks=[0, 4, 8, 12])
    barrier.set_xticks(range(0, 21, 2))
    barrier.legend(loc="upper right")
    shade_unsafe(barrier)
    figure.align_ylabels()
    figure.savefig(PICTURE, dpi=130)
