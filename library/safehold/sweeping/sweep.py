"""`safehold.sweep`."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from safehold.arguments import Changes, FilePath, Out, as_count, in_range, named_folder
from safehold.scenarios import Subject, resolve_scenario
from safehold.signalling import raise_with, warn
from safehold.sweeping.axes import make_axes
from safehold.sweeping.campaign import plan
from safehold.sweeping.cluster import connected
from safehold.sweeping.cores import usable_cores
from safehold.sweeping.execution import run_campaign
from safehold.sweeping.painter import painter
from safehold.sweeping.pool import Execute, run_locally
from safehold.sweeping.result import Sweep
from safehold.sweeping.store import Store, open_store
from safehold_runtime.errors import InputError
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.model.storage.user_modules import forgetting_user_modules

_MOST_JOBS = 1024


@forgetting_user_modules()
def sweep(
    scenario: Subject,
    changes: Changes = None,
    *,
    vary: Changes = None,
    seeds: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    proof_time: float = 5.0,
    trace: FilePath | None = None,
    out: Out = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> Sweep:
    """Simulate a grid of settings and seeds, and try to prove each cell of the grid.

    >>> import safehold as sh
    >>> vary = {"sampling.rate": [100, 1000]}
    >>> sh.sweep("acc-paper", vary=vary, proof_time=0).cases["outcome"].tolist()
    ['unsafe', 'safe']

    Args:
        scenario, changes, trace: as for `simulate`.
        vary: the values of each axis, by key. "KEY+KEY", or a tuple, moves keys together.
        seeds: the runs in each cell.
        jobs: the processes to use. By default, one for each core, within any CPU quota.
        scheduler: the address of a Dask cluster to use instead.
        proof_time: seconds for all of the proofs. 0 tries none.
        out: a new folder, or one to resume. Without it, nothing is written.
        progress: is called with a stage, such as "cases" or "proofs", how many are done, and how
            many there are.

    Raises:
        KeyboardInterrupt: on Ctrl-C, once the tables are written. Its `result` is the sweep so far.
    """
    if scheduler and jobs:
        raise InputError("give either --jobs or --scheduler")
    seeds = as_count(seeds, "--seeds", sys.maxsize)
    jobs = None if jobs is None else as_count(jobs, "--jobs", _MOST_JOBS)
    proof_time = in_range(proof_time, "--proof-time", 0, sys.float_info.max)
    named = named_folder(out)
    with ExitStack() as stack:
        draw = stack.enter_context(painter()) if out is not None else None
        axes, models = make_axes(vary)
        campaign = plan(resolve_scenario(scenario, changes, trace), axes, seeds, models)
        for message in campaign.ignored_settings():
            warn(message)
        execute: Execute = partial(run_locally, jobs=jobs or usable_cores())
        if scheduler:
            execute = stack.enter_context(connected(scheduler))
        stop = stack.enter_context(Stop().on_signals())
        store = Store() if out is None else stack.enter_context(open_store(named, campaign))
        result = run_campaign(campaign, store, execute, draw, stop, proof_time, progress)
    if unexplained := result.summary["proved_but_unsafe"]:
        warn(
            f"{unexplained} proved cells had an unsafe run; see assumptions_broken in sweep.csv "
            "for what the proof does not cover"
        )
    if stop.requested:
        raise_with(KeyboardInterrupt(), result)
    return result
