"""The taskset study."""

from orchestrator.driver import Driver
from orchestrator.results import StudySummary


def taskset_study(driver: Driver) -> StudySummary | None:
    return None
