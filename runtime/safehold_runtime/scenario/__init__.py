"""A scenario: a model, and every setting of a run, from built-in defaults, a file and `--set`."""

from safehold_runtime.scenario.loading import load_scenario, parse_value
from safehold_runtime.scenario.merged import Scenario

__all__ = ["Scenario", "load_scenario", "parse_value"]
