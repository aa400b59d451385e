"""The last row of "Can I trust this?", and storing them all."""

from dataclasses import asdict

import pandas as pd

from orchestrator.stages.driver import Driver
from orchestrator.store import layout
from orchestrator.store.exhibits import TrustCheck

_TOPIC = "Held-out error"
# A mean over a few held-out contexts scatters widely, and half a point of error changes nobody's plans.
_MOST_TIMES_EXPECTED = 2
_SLACK = 0.005
_LEAST_COVERAGE = 0.7
_LEAST_CONTEXTS_FOR_COVERAGE = 10


def conclude(driver: Driver, checks: list[TrustCheck], accuracy: pd.DataFrame) -> list[TrustCheck]:
    """Add the held-out error to the checks made while measuring."""
    last = held_out_check(driver, accuracy[accuracy["method"] == driver.settings.model.main_method])
    driver.board.doubt(_TOPIC, last.warnings)
    checks = [*checks, last]
    rows = [{"verdict": check.verdict, **asdict(check)} for check in checks]
    driver.folder.write_json(layout.TRUST, [{key: row[key] for key in row if key != "otherwise"} for row in rows])
    return checks


def held_out_check(driver: Driver, rows: pd.DataFrame) -> TrustCheck:
    scored = rows.dropna(subset="runtime_error")
    if scored.empty:
        return TrustCheck(_TOPIC, "No context was held out. Set measure.holdout.", otherwise="not checked")
    if scored["expected_error"].isna().all():
        reason = f"Method {driver.settings.model.main_method} states no error to compare it with."
        return TrustCheck(_TOPIC, reason, otherwise="not checked")
    warnings, notes = [], []
    for subject in driver.subjects:
        for row in subject.rows_in(scored).itertuples():
            line = (
                f"{subject.title} ({row.source}): the execution-time error is {row.runtime_error:.2%} on {row.holdout} "
                f"held-out contexts, and the model expected {row.expected_error:.2%}. Its 90 % intervals hold "
                f"{row.interval_coverage:.0%} of those runs."
            )
            worse = row.runtime_error > _MOST_TIMES_EXPECTED * row.expected_error + _SLACK
            narrow = row.interval_coverage < _LEAST_COVERAGE and row.holdout >= _LEAST_CONTEXTS_FOR_COVERAGE
            if worse or narrow:
                warnings.append(f"{line} Do not rely on its error bars; measure more contexts.")
            else:
                notes.append(line)
    means = scored.groupby("platform")[["runtime_error", "expected_error"]].mean()
    summary = " ".join(
        f"{f'On {platform}: ' if len(means) > 1 else ''}{mean.runtime_error:.2%} in execution time, against "
        f"{mean.expected_error:.2%} expected."
        for platform, mean in means.iterrows()
    )
    return TrustCheck(_TOPIC, summary, warnings, notes, {"overconfident_models": len(warnings)})
