"""Find the backup laws of a sweep's cells once, so that all their cases and proofs share them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from safehold.sweeping.campaign import Campaign, Cell
from safehold.sweeping.pool import Execute, Halt
from safehold.sweeping.store import Store
from safehold.sweeping.tasks import Search
from safehold_runtime.cbf.settings import Settings
from safehold_runtime.model.storage.cache import digest_of
from safehold_runtime.scenario import Scenario
from safehold_runtime.scenario.stored_laws import decoded


def with_laws(
    campaign: Campaign,
    store: Store,
    execute: Execute,
    halt: Halt,
    progress: Callable[[str, int, int], object],
) -> Campaign:
    """The campaign with each cell's laws, or with the reason why it has none."""
    lacking = {
        _key(scenario): cell
        for cell in campaign.cells
        if (scenario := cell.setup.scenario).finds_laws and not scenario.laws
    }
    if not lacking:
        return campaign
    keys, errors = [key for key in lacking if key not in store.laws], {}
    if keys:
        progress("backup laws", 0, len(keys))
    with closing(execute([Search(lacking[key]) for key in keys], halt)) as results:
        for done, (i, result) in enumerate(results, 1):
            if "error" in result:
                errors[keys[i]] = result["error"]
            else:
                store.add_laws(keys[i], result["laws"])
            progress("backup laws", done, len(keys))

    def supplied(cell: Cell) -> Cell:
        scenario = cell.setup.scenario
        if not scenario.finds_laws or scenario.laws:
            return cell
        if text := store.laws.get(_key(scenario)):
            scenario = scenario.holding(*decoded(text.encode()).in_turn)
        setup = replace(cell.setup, scenario=scenario)
        return replace(cell, setup=setup, error=errors.get(_key(scenario), ""))

    return replace(campaign, cells=list(map(supplied, campaign.cells)))


def _key(scenario: Scenario) -> str:
    """Scenarios with the same key find the same laws. A search allows at least the usual work."""
    work = max(scenario.settings.work, Settings().work)
    return digest_of(scenario.purpose, scenario.model.json, str(work))
