"""`safehold paper`."""

import sys

from safehold_cli.options import AsJson, Out
from safehold_cli.output import console, print_json

_FORMAT = 1


def paper(out: Out = None, as_json: AsJson = False) -> None:
    """Redraw the three figures of Bahati, Ong and Ames (arXiv 2304.08685) from new runs."""
    from safehold.paper.experiments import gather
    from safehold.paper.figures import FIGURES
    from safehold.reporting.drawing import house_style, render
    from safehold_runtime.record.folder import create_folder, save_json, write_whole

    folder, written = create_folder(out, "paper", "paper.json"), []
    with console(stderr=True).status("running and proving"):
        evidence = gather(folder / "runs")
    with house_style():
        for name, draw in FIGURES.items():
            figure = draw(evidence)
            for kind in ("png", "svg", "pdf"):
                written.append(folder / f"{name}.{kind}")
                write_whole(written[-1], render(figure, kind))
    result = {"format": _FORMAT, "figures": list(map(str, written)), **evidence.figures()}
    save_json(folder / "paper.json", result)
    lines = [
        f"epsilon {row['epsilon']:g}: safe from {row['seen_safe_hz']:.4g} Hz, "
        + (f"proved at {row['proved_hz']:g} Hz" if row["proved_hz"] else "not proved")
        for row in evidence.boundary
    ]
    lines += [f"wrote    {folder / name}.png, .svg and .pdf" for name in FIGURES]
    print(*lines, sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print_json(result)
