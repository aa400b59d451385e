"""A fitted model in the form that `mlflow.pyfunc.load_model` opens.

Logged models name this module as their loader, so it cannot move.
"""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from genprof.errors import InputError
from genprof.formats.model_file import load_model
from genprof.formats.tables.table import to_frame
from genprof.methods.base import Model


class ProfilePredictor:
    def __init__(self, model: Model) -> None:
        self.model = model

    def get_raw_model(self) -> Model:
        return self.model

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """A profile table for a table of contexts. `params` may hold `readout`, `samples` and `seed`."""
        contexts, axes = pd.DataFrame(model_input), list(self.model.axes)
        if missing := [axis for axis in axes if axis not in contexts]:
            raise InputError(f"the table of contexts has no column {missing[0]!r}. It needs: {', '.join(axes)}.")
        return to_frame(self.model.generate(contexts[axes].drop_duplicates(), **(params or {})))


def _load_pyfunc(data_path: str) -> ProfilePredictor:
    return ProfilePredictor(load_model(data_path))


def save_pyfunc(model_file: Path, folder: Path) -> None:
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    # An example would be run through the model here, on the driver, for every model.
    warnings.filterwarnings("ignore", message=".*An input example was not provided")
    # No input schema: MLflow would refuse whole numbers in a column declared as double.
    options = [ParamSpec("readout", "string", "likely"), ParamSpec("samples", "long", 1), ParamSpec("seed", "long", 0)]
    mlflow.pyfunc.save_model(
        str(folder),
        loader_module=__name__,
        data_path=str(model_file),
        signature=ModelSignature(params=ParamSchema(options)),
        # Not genprof itself: a package index may hold a stranger's package of that name.
        pip_requirements=["numpy", "scipy", "numba", "pandas", "pyarrow"],
    )
