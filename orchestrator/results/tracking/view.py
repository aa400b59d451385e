"""How the MLflow UI opens on an experiment. Left alone, it shows its pages for language models and no metric."""

import json

_VIEW = "genprof"
_COLUMNS = [
    *(f"metrics.`{name}`" for name in ("dtw", "improvement", "runtime_error", "interval_coverage", "time_saved")),
    "metrics.`contexts`",
    "params.`source`",
]

EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{_VIEW}": json.dumps(
        {"name": "Accuracy", "createdAt": 0, "state": json.dumps({"selectedColumns": _COLUMNS})}
    ),
}


def runs_page(experiment_id: str) -> str:
    """The table of runs with their accuracy, relative to the server."""
    return f"#/experiments/{experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={_VIEW}"
