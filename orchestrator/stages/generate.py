"""Generating every context of the grid, in batches."""

from collections.abc import Iterator
from functools import lru_cache

from genprof.arrays import Floats
from genprof.grid import Grid
from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.stages.fit import model_bytes, model_key
from orchestrator.store.layout import generated_folder, summary_folder
from orchestrator.store.units import Unit
from workers.tasks import profiles as profile_tasks

# Fixed, so that the files are the same on any cluster.
BATCH_CONTEXTS = 400


def batches(grid: Grid) -> list[Floats]:
    contexts = grid.contexts()
    return [contexts[start : start + BATCH_CONTEXTS] for start in range(0, len(contexts), BATCH_CONTEXTS)]


@lru_cache(maxsize=1)
def _digested_batches(grid: Grid) -> list[tuple[str, Floats]]:
    """Every benchmark, method and stage asks for these."""
    return [(digest(contexts.tolist()), contexts) for contexts in batches(grid)]


def _keyed_batches(driver: Driver, subject: Subject, method: str) -> Iterator[tuple[str, str, Floats]]:
    inputs = (model_key(driver, subject, method), driver.settings.model.readout, subject.platform.name, subject.source)
    for index, (batch, contexts) in enumerate(_digested_batches(subject.grid)):
        yield f"{index:05}", digest(inputs, batch), contexts


def generated_units(driver: Driver, subject: Subject, method: str) -> list[Unit]:
    """One Parquet file for each of `batches(grid)`."""
    model = Deferred(model_bytes, driver, subject, method)
    labels = (subject.benchmark, subject.source, subject.platform.name)
    return [
        Unit(
            f"{generated_folder(subject.slug, method)}/{number}.parquet",
            key,
            f"{subject.title}, {method}",
            profile_tasks.generate_batch,
            (model, contexts, driver.settings.model.readout, *labels),
        )
        for number, key, contexts in _keyed_batches(driver, subject, method)
    ]


def summary_units(driver: Driver, subject: Subject) -> list[Unit]:
    """The main method's execution times, intervals and bands, for each of `batches(grid)`."""
    method = driver.settings.model.main_method
    model = Deferred(model_bytes, driver, subject, method)
    return [
        Unit(
            f"{summary_folder(subject.slug)}/{number}.npz",
            key,
            f"{subject.title}, {method}",
            profile_tasks.summarize_batch,
            (model, contexts, driver.settings.model.readout),
        )
        for number, key, contexts in _keyed_batches(driver, subject, method)
    ]


def generate(driver: Driver) -> None:
    units = []
    for subject in driver.subjects:
        units += [unit for method in driver.settings.model.methods for unit in generated_units(driver, subject, method)]
        units += summary_units(driver, subject)
    driver.runner.complete("generate", units)
    for subfolder in ("generated", "summaries"):
        driver.folder.keep_only(subfolder, (unit.name for unit in units))
