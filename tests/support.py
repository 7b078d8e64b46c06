"""Run the `safehold` command as a user does."""

import json
import subprocess
import sys

SAFEHOLD = [sys.executable, "-m", "safehold_cli"]


def sets(**settings):
    """`--set` arguments; a double underscore in a name stands for the dot."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]


def safehold(*args, **options):
    done = subprocess.run(
        [*SAFEHOLD, *map(str, args)], capture_output=True, text=True, timeout=500, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def safehold_json(*args, status=0, **options):
    """The one JSON object that the command prints, once its exit status is as expected."""
    done = safehold(*args, "--json", **options)
    assert done.returncode == status, done.stdout + done.stderr
    (line,) = done.stdout.splitlines()
    return json.loads(line)


def simulated(name, folder=None, trace=None, **settings):
    """The summary of a simulation in this process. With a folder, it is recorded there."""
    from safehold_plant.setup import prepare
    from safehold_plant.simulation import simulate
    from safehold_runtime.scenario import load_scenario

    overrides = [argument.removeprefix("--set=") for argument in sets(**settings)]
    if folder:
        folder.mkdir(exist_ok=True)
    return simulate(prepare(load_scenario(name, overrides, trace)), folder)


def kinds(summary):
    return {breach["kind"] for breach in summary["assumptions_broken"]}
