"""Filling in the report's template."""

import base64
from collections.abc import Iterator
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from orchestrator.results.finished import Results, versions
from orchestrator.results.report.explorer import explorer_data
from orchestrator.store import layout
from orchestrator.store.exhibits import Picture

_NOTHING = "\N{EN DASH}"


def _percent(value: float, decimals: int = 1) -> str:
    return _NOTHING if pd.isna(value) else f"{100 * value:.{decimals}f} %"


def _number(value: Any, pattern: str = ".4g") -> str:
    if pd.isna(value):
        return _NOTHING
    return format(value, pattern) if isinstance(value, float) else str(value)


def span(seconds: float) -> str:
    """A length of time in the largest unit of which there are two."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"


def _accuracy_tables(results: Results) -> Iterator[dict[str, Any]]:
    for platform, rows in results.accuracy.groupby("platform"):
        means = rows.groupby("method", sort=False).mean(numeric_only=True).reset_index().assign(benchmark="mean")
        yield {
            "platform": platform,
            "source": rows["source"].iloc[0],
            "rows": rows.to_dict("records"),
            "means": means.to_dict("records") if rows["benchmark"].nunique() > 1 else [],
        }


def write_report(results: Results) -> None:
    def image(picture: Picture) -> str:
        return (
            f"data:image/png;base64,{base64.b64encode((results.folder.path / picture.unit.name).read_bytes()).decode()}"
        )

    templates = Environment(loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined)
    templates.filters.update(percent=_percent, number=_number, span=span, image=image)
    known = results.folder.read_json(layout.HOSTS, {})
    platforms = dict.fromkeys(subject.platform for subject in results.subjects)
    page = templates.get_template("report.html").render(
        results=results,
        campaign=results.campaign,
        model=results.settings.model,
        subjects=results.subjects,
        tables=list(_accuracy_tables(results)),
        hosts=[(platform, host, known.get(host, {})) for platform in platforms for host in platform.hosts],
        warnings=results.warnings,
        failures=results.failures,
        explorer=explorer_data(results),
        versions=versions(),
    )
    results.folder.write(layout.REPORT, page.encode())
