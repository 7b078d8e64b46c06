"""Every public name and method has a docstring with an example, and the example runs."""

import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest
from matplotlib import pyplot

import safehold as sh


def public_names():
    for name in sh.__all__:
        yield name, (thing := getattr(sh, name))
        ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("safehold")]
        for member in sorted({m for c in ours for m in vars(c) if not m.startswith("_")}):
            found = inspect.getattr_static(thing, member)
            if isinstance(found, classmethod | staticmethod) or inspect.isfunction(found):
                yield f"{name}.{member}", getattr(thing, member)
            elif isinstance(found, property | cached_property) and ">>>" in (found.__doc__ or ""):
                yield f"{name}.{member}", found


PUBLIC = {"safehold": sh, **dict(public_names())}


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {}, name, None, 0)
    assert example.examples, "it has no example"
    failures = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed
    pyplot.close("all")
    assert not failures


def test_the_page_on_runs_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    pyplot.close("all")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.html", "runs"]
