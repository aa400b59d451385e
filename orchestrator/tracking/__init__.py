"""Holds `pyfunc` alone: models logged in MLflow name that module, so it cannot move. See `results.tracking`."""
