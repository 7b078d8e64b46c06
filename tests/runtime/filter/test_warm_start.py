"""With its code cached, a built-in or stored model starts without SymPy, SciPy or Jinja.

If one of these fails, its traceback ends where the import is. Reach that code through `derived`.
"""

import os
import subprocess
import sys

import pytest
import sympy as sp

import safehold as sh
from safehold_runtime.model.storage.data import model_to_json

# As sitecustomize, it also reaches the plant's process and the record's writers.
REFUSE = """
import sys

class Refuse:
    def create_module(self, spec):
        import os, traceback
        traceback.print_stack()
        os.write(2, f"a warm start imported {spec.name}".encode())
        os._exit(70)

    exec_module = None

    def find_spec(self, name, path=None, target=None):
        if name in ("sympy", "mpmath", "scipy", "jinja2", "matplotlib"):
            from importlib.machinery import PathFinder
            spec = PathFinder.find_spec(name)
            spec.loader = self
            return spec

sys.meta_path.insert(0, Refuse())
"""
PRELUDE = """
import copy, pickle, sys
import safehold as sh
from safehold_cli.main import run_command

def command(line):
    assert run_command(line.replace("OUT", sys.argv[1]).split()) in (0, 1), line

def show(run):
    print([run.summary[key] for key in ("safe", "barriers", "final_state", "assumptions_broken")])
"""
BUILT_IN = """
road = sh.load_model("acc-road")
guard = sh.SafetyFilter(road, delay=0.1, noise={"gap": 0.2})
guard.configure({"m": 1234.5 + len(sys.argv[1]), "throttle": 2}, rate=50)
guard.configure({"m": 1500})
print(road, guard.solver, pickle.loads(pickle.dumps(guard)).step({"v": 9, "v_lead": 9, "gap": 9}))
print(sh.SafetyFilter(road, monitor=True).step([20, 20, 17]))
print(copy.deepcopy(sh.SafetyFilter.from_scenario("acc-road")).step_many([[20, 20, 17]], [900]))
show(sh.simulate("acc-road", {"duration": 1, "faults.drop": 0.1}))
command("simulate acc-road --no-record --set duration=1 --set parameters.gap_set=9")
command("run acc-road --clock lockstep --set duration=1 --out OUT")
command("replay OUT")
show(sh.load_run(sys.argv[1]))
"""
STORED = """
print(sh.SafetyFilter(sh.load_model("cart.json"), "nominal").step([0, 1]))
show(sh.simulate("cart.toml", {"parameters.k": 2.5, "sampling.kind": "event"}, out=sys.argv[1]))
command("replay OUT")
command("simulate OUT --no-record")
show(sh.simulate("cart.toml", {"plant.model": "cart.json", "sampling.kind": "self"}))
show(sh.run("cart.toml", link="udp", clock="lockstep"))
"""
BACKUP = """
noise = {"p": 0.01, "v": 0.01}
cart = sh.load_model("cart.json")
guard = sh.SafetyFilter(cart, "backup", rate=50, noise=noise, monitor=True)
guard.configure(delay=0.02)
print(pickle.loads(pickle.dumps(guard)).step([9, 1], [8]))
show(sh.simulate("cart.toml", out=sys.argv[1]))
command("replay OUT")
show(sh.run("cart.toml", link="udp", clock="lockstep"))
"""


def cold_and_warm(script, folder):
    """What the script prints, first as the cache is, and then with the imports refused."""
    (folder / "site").mkdir()
    for name in "cold", "a_warm":
        done = subprocess.run(
            [sys.executable, "-c", PRELUDE + script, name],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder / "site")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0 and "warm start imported" not in done.stderr, done.stderr
        yield [line for line in done.stdout.splitlines() if line.startswith(("[", "(", "<"))]
        (folder / "site/sitecustomize.py").write_text(REFUSE)


def test_a_built_in_is_filtered_simulated_run_and_replayed(tmp_path):
    cold, warm = cold_and_warm(BUILT_IN, tmp_path)
    assert cold == warm and len(warm) == 5


@pytest.mark.slow
def test_so_is_a_stored_model_with_every_kind_of_part(tmp_path):
    p, v, u, d, k, m = sp.symbols("p v u d k m")
    cart = sh.Model(
        dynamics={p: v, v: u / sp.sqrt(m) + d},
        inputs={u: (-4 * k, 4 * k)},
        disturbances={d: (-0.1, 0.1)},
        barriers={"wall": sh.Barrier(10 - p, alpha=k), "slow": sp.Min(3 - v, 3 + v)},
        constraints={"grip": 9 - u - v},
        objectives={"go": sh.Objective((v - 1) ** 2, rate=k)},
        region=[p + k * v <= 50, v <= 5, v >= -5],
        parameters={k: 2, m: 2},
    )
    (tmp_path / "cart.json").write_text(model_to_json(cart))
    (tmp_path / "cart.toml").write_text(
        'model = "cart.json"\nduration = 0.5\ninitial = { p = 0, v = 1 }\nsampling.rate = 20\n'
    )
    cold, warm = cold_and_warm(STORED, tmp_path)
    assert cold == warm and len(warm) == 4


def test_the_refusal_catches_an_import(tmp_path):
    with pytest.raises(AssertionError, match="a warm start imported sympy"):
        list(
            cold_and_warm(
                'sys.argv[1] == "cold" or sh.load_model("planar").nominal.copy()', tmp_path
            )
        )


@pytest.mark.slow
@pytest.mark.parametrize("is_given", [True, False])
def test_so_is_a_backup_that_is_designed_or_found(tmp_path, is_given):
    p, v, u = sp.symbols("p v u")
    cart = sh.Model(
        dynamics={p: v, v: u},
        inputs={u: (-8, 8)},
        barriers={"walls": 10 - sp.Abs(p)},
        backup={p: sh.latch(p + 0.3 * v)} if is_given else None,
    )
    (tmp_path / "cart.json").write_text(model_to_json(cart))
    (tmp_path / "cart.toml").write_text(
        'model = "cart.json"\nduration = 0.5\ninitial = { p = 7, v = 1 }\nsampling.rate = 50\n'
        'filter = { mode = "backup", desired = 8, monitor = "warn" }\n'
        "uncertainty.noise = { p = 0.01, v = 0.01 }\n"
    )
    cold, warm = cold_and_warm(BACKUP, tmp_path)
    assert cold == warm and len(warm) == 3
