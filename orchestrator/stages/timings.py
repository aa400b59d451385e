"""What fitting and generating cost: with the measuring time, the paper's Table III."""

import pandas as pd

from orchestrator.stages.driver import Driver
from orchestrator.stages.generate import generated_units
from orchestrator.store import layout


def timings(driver: Driver) -> pd.DataFrame:
    """CPU seconds for each benchmark and method, NaN where unknown. They differ from one run to the next."""

    def seconds(names: list[str]) -> float:
        return pd.Series(map(driver.folder.seconds_of, names), dtype=float).sum(skipna=False)

    return pd.DataFrame(
        {
            "benchmark": subject.benchmark,
            "method": method,
            "fit_seconds": seconds([layout.model_file(subject.slug, method)]),
            "generate_seconds": seconds([unit.name for unit in generated_units(driver, subject, method)]),
            "platform": subject.platform.name,
            "source": subject.source,
        }
        for subject in driver.subjects
        for method in driver.settings.model.methods
    )
