"""Pickles of every release load, and none depends on where a class lives."""

import copy
import io
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sympy as sp

import safehold as sh
from safehold_runtime import pickles
from safehold_runtime.filter.safety_filter import allow_for, kernel_of, next_reading, send_to_lags
from safehold_runtime.model.storage.data import model_to_json

STORED = Path(__file__).parent / "stored"
ANSWERS = json.loads((STORED / "0.2.0/pickles/answers.json").read_text())
EVERY = sorted(STORED.glob("*/pickles/*.pickle"))
CART = f"{STORED}/0.2.0/sources/cart.py:model"
LAGGING = CART.replace(":model", ":lagging")
LATE = {"delay": 0.1, "jitter": 0.01, "noise": {"p": 0.01}, "drops": 1, "alpha": 3}
LATE |= {"parameters": {"top": 3}}
SLOW = {"rate": 10, "delay": 0.1, "alpha": 4}
APPROACH = [1.822557499947155, -0.09126416798389236, -0.8907641679851177]
REVISED = {
    "hold": (CART, LATE, APPROACH),
    "hold-python": (CART, LATE, APPROACH),
    "lag-hold": (LAGGING, SLOW, [-0.31823603637231634, -0.2123445156949408]),
}
"""The filters that answer otherwise today: their settings, and what they sent before the pickle."""


def stored(name, release="0.2.0"):
    return pickle.loads((STORED / release / "pickles" / f"{name}.pickle").read_bytes())


def again(value):
    return pickle.loads(pickle.dumps(value))


def steps_today(name):
    """The stored steps, with the answers of a new filter that has sent what the stored one had."""
    if name not in REVISED:
        return ANSWERS[name]["steps"]
    source, settings, sent = REVISED[name]
    guard = sh.SafetyFilter(sh.load_model(source), ANSWERS[name]["mode"], **settings)
    kernel = kernel_of(guard)
    guard.reset([0.0])
    for u in sent:
        if reading := next_reading(guard, [0.5]):
            allow_for(guard, reading)
        kernel.keep([u])
        send_to_lags(guard, [u])
    steps = ANSWERS[name]["steps"]
    return [(x, wanted, guard.step(x, wanted)[0].tolist(), ok) for x, wanted, _, ok in steps]


def our_globals(value):
    """The names in Safehold that a new pickle of `value` imports."""
    found = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickle.dumps(value))).load()
    others = {name for name in found if not name.startswith("safehold")}
    assert not (others and isinstance(value, sh.Model | sh.SafetyFilter))
    return found - others


as_stored_or_anew = pytest.mark.parametrize("through", [lambda x: x, again], ids=["old", "new"])


@as_stored_or_anew
@pytest.mark.parametrize(
    ("release", "name", "source"),
    [
        ("0.1.0", "built-in", "acc-road"),
        ("0.1.0", "model", f"{STORED}/0.1.0/sources/follow.py:model"),
        ("0.2.0", "built-in", "acc-road"),
        ("0.2.0", "model", CART),
    ],
)
def test_a_model_has_its_equations_and_its_defaults(release, name, source, through):
    model, fresh = through(stored(name, release)), sh.load_model(source)
    assert isinstance(model, sh.Model) and model_to_json(model) == model_to_json(fresh)
    ours, theirs = (sh.simulate(m, {"duration": 0.5}) for m in (model, fresh))
    assert all(ours.states[x].tolist() == theirs.states[x].tolist() for x in fresh.states)


@as_stored_or_anew
@pytest.mark.parametrize("name", ANSWERS)
def test_a_filter_goes_on_from_where_it_was_in_its_own_release(name, through):
    guard, known = through(stored(f"filter-{name}")), ANSWERS[name]
    assert type(guard) is sh.SafetyFilter
    assert (guard.mode, guard.backend) == (known["mode"], known["backend"])
    assert [breach["state"] for breach in guard.breaches] == ["p", "v"] * (name == "monitor")
    forgetful = copy.copy(guard)
    forgetful.reset()
    for state, desired, expected, status in (steps := steps_today(name)):
        u, found = guard.step(state, desired)
        assert (u.tolist(), found.name) == (pytest.approx(expected, abs=1e-6), status)
    if guard.mode in ("hold", "backup"):  # The answers rest on what it remembered.
        state, desired, expected, _ = steps[0]
        assert forgetful.step(state, desired)[0].tolist() != pytest.approx(expected, abs=1e-3)


@as_stored_or_anew
def test_the_small_parts_are_whole(through):
    p, v = sp.symbols("p v")
    barrier, objective, latch, values, why, *rest = through(stored("parts"))
    assert (barrier, objective, latch) == (sh.Barrier(1 - p, 2), sh.Objective(v**2), sh.latch(p))
    assert (values.limits, why.barriers) == (((-4, 4),), {"wall": 1, "fast": 2})
    first_values, *first_rest = through(stored("parts", "0.1.0"))
    assert first_values.limits == ((-11550, 4125),)
    for status, error in (rest, first_rest):
        assert status is sh.Status.INFEASIBLE
        assert (type(error), error.args) == (sh.ModelError, ("no",))


@as_stored_or_anew
def test_the_results_are_whole(through):
    run, fresh = through(stored("run")), sh.simulate(CART)
    assert run.states["p"] == pytest.approx(fresh.states["p"])
    assert run.replay(tolerance=1e-6)["match"]
    tables = [one._stored.scenario.table() | {"model": ""} for one in (run, fresh)]
    assert tables[0] == tables[1]  # A table's keys were stored by position.
    certificate = through(stored("certificate")).to_dict()
    assert (certificate["verdict"], certificate["rate"], certificate["alpha"]) == ("refuted", 1, 5)
    assert through(stored("sweep")).cells["filter.alpha"].tolist() == [1, 2]
    found = through(stored("fit"))
    assert found.model.values().disturbances == ((-0.1, 0.5),)
    assert sh.simulate(found.scenario).summary["safe"]


@pytest.mark.parametrize("path", EVERY, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_new_pickle_names_one_entry_point(path):
    assert our_globals(pickle.loads(path.read_bytes())) == {"safehold_runtime.pickles.restore"}


def test_so_do_those_of_a_project_and_of_a_run_with_a_folder(tmp_path):
    run = sh.simulate("acc-road", {"duration": 0.2}, out=tmp_path / "run")
    projects = [sh.Firmware("acc-road", board=board) for board in ("posix", "stm32f405")]
    assert again(run).t.tolist() == run.t.tolist()  # It then holds its trajectory too.
    for value in [run, sh.load_run(tmp_path / "run"), *projects]:
        assert our_globals(value) == {"safehold_runtime.pickles.restore"}


def test_each_name_is_where_the_table_says():
    assert all(pickles._named(name).__name__ == name for name in pickles._HOMES)


def test_a_later_format_is_refused():
    _, (version, *rest) = sh.load_model("acc-road").__reduce__()
    with pytest.raises(sh.InputError, match="upgrade Safehold"):
        pickles.restore(version + 1, *rest)


class Counting(sh.SafetyFilter):
    pass


def test_a_users_subclass_keeps_its_class_and_its_attributes():
    guard = Counting(sh.load_model("acc-road"))
    guard.calls = [3, guard]
    twin = again(guard)
    assert type(twin) is Counting and twin.calls == [3, twin]
    assert our_globals([guard]) == {"safehold_runtime.pickles.restore"}


def test_only_old_modules_are_stood_in_for():
    with pytest.raises(ModuleNotFoundError):
        import safehold.model_dat  # noqa: F401
    with pytest.raises(ImportError):
        from safehold.model_data import nothing  # noqa: F401


def test_pickles_load_after_their_modules_have_moved(tmp_path):
    """In a copy of the runtime, three folders are renamed, and only the table of homes is told."""
    runtime = shutil.copytree(
        Path(pickles.__file__).parent,
        tmp_path / "safehold_runtime",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    library = shutil.copytree(Path(sh.__file__).parent, tmp_path / "safehold")
    for name in ("model", "scenario", "proof"):
        (runtime / name).rename(runtime / f"moved_{name}")
    for path in [*runtime.rglob("*.py"), *library.rglob("*.py")]:
        moved = r"(?<=safehold_runtime\.)(?=model|scenario|proof)"
        path.write_text(re.sub(moved, "moved_", path.read_text()))
    names = ["0.1.0/pickles/model", "0.2.0/pickles/filter-hold-python", "0.2.0/pickles/certificate"]
    files = [STORED / f"{name}.pickle" for name in names]
    (new := tmp_path / "new.pickle").write_bytes(
        pickle.dumps([pickle.loads(file.read_bytes()) for file in files])
    )
    program = """if True:
        import pickle, sys
        *old, new = (pickle.load(open(file, "rb")) for file in sys.argv[1:])
        for model, guard, certificate in (old, new):
            u = guard.step([9.06, 1.15], [4.0])[0][0]
            print(type(model).__module__, f"{u:.4f}", certificate.to_dict()["verdict"])
    """
    done = subprocess.run(
        [sys.executable, "-c", program, *files, new], cwd=tmp_path, capture_output=True, text=True
    )
    u = steps_today("hold")[0][2][0]
    expected = f"safehold_runtime.moved_model.definition.model {u:.4f} refuted"
    assert done.stdout.splitlines() == [expected] * 2, done.stderr
