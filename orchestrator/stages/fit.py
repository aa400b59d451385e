"""Fitting each method to each subject's training runs."""

from typing import Any

from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.store.layout import model_file
from orchestrator.store.units import Unit
from workers.tasks import profiles as profile_tasks


def fit_options(driver: Driver, subject: Subject, method: str) -> dict[str, Any]:
    """The keywords of `genprof.fit`."""
    options = {"interval": subject.measure.interval, **driver.settings.model.options_of(method)}
    if method == "progress" and subject.measure.keep_everything:
        options["keep_odd_runs"] = True
    if method == "progress" and subject.confirmed:
        options["confirmed"] = sorted(subject.confirmed)
    return options


def model_key(driver: Driver, subject: Subject, method: str) -> str:
    runs = driver.runs.content_key(subject, subject.training)
    return digest(runs, method, fit_options(driver, subject, method), subject.source)


def model_bytes(driver: Driver, subject: Subject, method: str) -> bytes:
    return (driver.folder.path / model_file(subject.slug, method)).read_bytes()


def fit(driver: Driver) -> None:
    units = []
    for subject in driver.subjects:
        training = Deferred(driver.training_runs, subject)
        units += [
            Unit(
                model_file(subject.slug, method),
                model_key(driver, subject, method),
                f"{subject.title}, {method}",
                profile_tasks.fit_model,
                (training, method, fit_options(driver, subject, method), subject.source),
            )
            for method in driver.settings.model.methods
        ]
    driver.runner.complete("fit", units)
    driver.folder.keep_only("models", (unit.name for unit in units))
