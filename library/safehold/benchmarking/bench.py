"""`safehold.bench`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from safehold.arguments import Changes, FilePath, Out, in_range, named_folder, require_linux
from safehold.scenarios import Subject, as_address, prepared, with_filter
from safehold_runtime.link.link_types import DEFAULT_LINK
from safehold_runtime.loop.cores import Cores, read_cores
from safehold_runtime.model.storage.user_modules import forgetting_user_modules
from safehold_runtime.record import names
from safehold_runtime.record.folder import provisional_folder, save_json, write_whole

_RESULT, _PICTURE, _RUN = "bench.json", "latency.png", "run"


@forgetting_user_modules()
def bench(
    scenario: Subject,
    changes: Changes = None,
    *,
    link: str = DEFAULT_LINK,
    cores: Cores = None,
    seconds: float = 10.0,
    rates: bool = True,
    trace: FilePath | None = None,
    out: Out = None,
) -> dict[str, Any]:
    """Time each stage of the control loop, and hold it against the scenario's budget.

    >>> import safehold as sh
    >>> result = sh.bench("acc-road", seconds=0.1, rates=False)
    >>> list(result["stages"]["codec"]["us"])
    ['p50', 'p99', 'p999', 'max']

    Args:
        scenario, changes, link, cores, trace, out: as for `run`.
        seconds: about how long to measure for. Start-ups and the bare floor come on top.
        rates: also look for the highest rate held and the slowest rate proved.

    Returns:
        What bench.json holds.
    """
    require_linux("bench")
    from safehold.benchmarking.measure import measure

    seconds, address = in_range(seconds, "--seconds", 0.1, 100_000), as_address(link)
    setup, asked = prepared(scenario, changes, trace), read_cores(cores, 1 if address.place else 2)
    setup = with_filter(setup)
    with _folder(out, setup.scenario.model.name) as folder:
        (folder / _RUN).mkdir()
        result, histograms = measure(
            setup, address, folder / _RUN, seconds, asked, with_rates=rates
        )
    if out is None:
        return result | {"folder": None}

    from safehold.benchmarking.picture import draw_histogram

    result["folder"] = str(folder)
    try:
        save_json(folder / _RESULT, result)
        write_whole(folder / _PICTURE, draw_histogram(result, histograms))
    except OSError as error:
        result["record_errors"].append(f"{error.filename} is not written: {error.strerror}")
    return result


@contextmanager
def _folder(out: Out, model_name: str) -> Iterator[Path]:
    """The loop is timed while it writes its record, so with no `out` it gets a temporary folder."""
    if out is None:
        with TemporaryDirectory(prefix="safehold-") as temporary:
            yield Path(temporary)
        return
    own = [f"{_RUN}/{name}" for name in names.ALL]
    with provisional_folder(named_folder(out), f"bench-{model_name}", own, _RUN) as folder:
        yield folder
