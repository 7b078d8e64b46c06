"""The models that load without any of a user's code: the built-ins, and model.json files."""

from importlib import import_module
from pathlib import Path

from safehold_runtime import limits
from safehold_runtime.model.data import model_from_json
from safehold_runtime.model.model import Model
from safehold_runtime.text import read_text

BUILT_IN = ("acc-paper", "acc-road", "planar")


def built_in_model(name: str) -> Model:
    model: Model = import_module(f"{__package__}.built_in.{name.replace('-', '_')}").model
    return model


def read_model(path: Path) -> Model:
    return model_from_json(read_text(path, limits.MODEL_BYTES), str(path))
