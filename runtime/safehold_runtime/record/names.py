"""The files of a run folder, and of a certificate's."""

from safehold_runtime.scenario.loading import FOLDER_SCENARIO

SCENARIO = FOLDER_SCENARIO
SUMMARY = "summary.json"
MODELS = {"model": "model.json", "plant.model": "plant_model.json"}
"""The file for each model, by the scenario's key that names it."""
TRACE = "trace.csv"
LAWS = "laws.json"
PLANT = "plant.csv"
SAMPLES = "samples.csv"
CHANGES = "changes.csv"
CERTIFICATE = "certificate.json"
COUNTEREXAMPLE = "counterexample.toml"

TABLES = (PLANT, SAMPLES, CHANGES)
ALL = (SCENARIO, SUMMARY, *MODELS.values(), TRACE, LAWS, *TABLES)
