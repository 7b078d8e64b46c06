"""The tables of `make mutants` still fit the source and the tests. No mutant is run here."""

import re
from pathlib import Path

import pytest

from mutants import AREAS
from mutants.mutant import Mutant

ROOT = Path(__file__).parents[1]
MUTANTS = [mutant for area in AREAS.values() for mutant in area.MUTANTS]


def test_every_mutant_applies_and_leaves_valid_python():
    assert len({mutant.name for mutant in MUTANTS}) == len(MUTANTS) >= 60
    for mutant in MUTANTS:
        for path, text in mutant.sources(ROOT).items():
            assert text != path.read_text()
            if path.suffix == ".py":
                compile(text, mutant.name, "exec")


def test_every_test_that_is_named_exists():
    assert all((ROOT / "tests" / file).is_file() for area in AREAS.values() for file in area.TESTS)
    for test in {test for mutant in MUTANTS for test in mutant.tests}:
        file, name = re.match(r"(.+)::(\w+)", test).groups()
        assert f"def {name}(" in (ROOT / "tests" / file).read_text(), test


@pytest.mark.parametrize("old", ["no such text", "import"])
def test_an_edit_must_fit_in_exactly_one_place(old):
    with pytest.raises(ValueError, match="expected once"):
        Mutant("stale", [("link/frames.py", old, "")], []).sources(ROOT)
