"""`safehold report`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from safehold_cli.options import AsJson, RunCode
from safehold_cli.output import print_json
from safehold_runtime.errors import InputError


class Format(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A run folder, or several to compare.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="PATH", help="An .html file, or a folder. Default: the first DIR."
        ),
    ] = None,
    export: Annotated[
        list[Format] | None,
        typer.Option("--export", help="Also write each figure as a file. May be repeated."),
    ] = None,
    run_code: RunCode = False,
    as_json: AsJson = False,
) -> None:
    """Write report.html: the verdict and the figures of a run, in one file that works offline."""
    from safehold.reporting.drawing import house_style, render
    from safehold.reporting.figures import FIGURES
    from safehold.reporting.page import make_page
    from safehold.reporting.view import load_views
    from safehold.running.verdict import headline
    from safehold_runtime.record.folder import write_whole

    page = out or folders[0]
    if page.is_dir() or page.suffix.lower() not in (".html", ".htm"):
        page /= "report.html"
    if out and page.parent.is_file():
        raise InputError(f"--out {out}: expected an .html file or a folder")
    views = load_views(folders, run_code=run_code)
    page.parent.mkdir(parents=True, exist_ok=True)
    pictures, exported = {}, []
    with house_style():
        for name, draw in FIGURES.items():
            if figure := draw(views):
                pictures[name] = render(figure, "svg")
                for kind in dict.fromkeys(export or ()):
                    exported.append(page.with_name(f"{page.stem}-{name}.{kind}"))
                    write_whole(exported[-1], render(figure, kind.value))
    write_whole(page, make_page(views, pictures).encode(errors="replace"))

    verdicts = [headline(view.summary, view.units) for view in views]
    lines = [f"{w}  {v.label}: {why}" for v, (w, why) in zip(views, verdicts, strict=True)]
    lines += [f"wrote    {path}" for path in (page, *exported)]
    print(*lines, sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        runs = [
            {"folder": str(view.run.folder), **{k: view.summary[k] for k in ("safe", "min_h")}}
            for view in views
        ]
        print_json({"page": str(page), "figures": list(map(str, exported)), "runs": runs})
