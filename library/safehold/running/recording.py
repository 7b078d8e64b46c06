"""What `run`, `plant` and `simulate` share: the life of a run's record, on disk or in memory."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from safehold.arguments import Out, as_text, named_folder
from safehold.results import Run
from safehold.running.in_memory import RunInMemory
from safehold.signalling import raise_with
from safehold_plant.setup import Setup
from safehold_runtime.errors import SafeholdError
from safehold_runtime.loop.realtime import Stop
from safehold_runtime.record import names
from safehold_runtime.record.folder import (
    provisional_folder,
    save_summary,
    save_unfinished,
    with_laws_used,
)
from safehold_runtime.record.reading import StoredRun, open_run, recover
from safehold_runtime.record.rows import Destination, RecordedArrays
from safehold_runtime.record.summary import Summary
from safehold_runtime.scenario import Scenario

Action = Callable[[Destination, Stop], Summary]


def recorded(setup: Setup, out: Out, action: Action, stop: Stop) -> StoredRun:
    """Do `action` in a new run folder, or with no `out` in memory."""
    scenario, named = setup.scenario, named_folder(out)
    if out is None:
        summary = action(memory := RecordedArrays(), stop) | {"folder": None}
        name, scenario = Path(scenario.model.name), with_laws_used(scenario, summary)
        recover(run := RunInMemory(name, scenario, summary, is_trusted=True, tables=memory))
        return run
    with provisional_folder(named, scenario.model.name) as folder:
        place = folder.absolute()  # A user's controller may change the working directory.
        setup.save(place)
        save_unfinished(place, scenario, {})
        try:
            summary = action(place, stop)
        except KeyboardInterrupt as error:  # A second Ctrl-C leaves no summary.
            if unsafe := _if_unsafe(place):
                raise_with(error, Run(stored_with(unsafe.summary, scenario, folder, place)))
            raise
    scenario = with_laws_used(scenario, summary)
    recover(StoredRun(place, scenario, summary, is_trusted=True))
    return stored_with(summary, scenario, folder, place)


def _if_unsafe(folder: Path) -> StoredRun | None:
    with suppress(SafeholdError, OSError):
        if (run := open_run(folder)).summary["safe"] is False:
            return run
    return None


def stored_with(summary: Summary, scenario: Scenario, folder: Path, place: Path) -> StoredRun:
    """Write a finished run's summary. `place` is `folder` as an absolute path."""
    summary["folder"] = as_text(folder)
    try:
        save_summary(place, summary)
    except OSError as error:
        summary["record_errors"].append(f"{names.SUMMARY} is not written: {error.strerror}")
    return StoredRun(place, scenario, summary, is_trusted=True).stamped()
