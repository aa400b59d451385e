"""Reading a campaign file, and saying what is wrong with one."""

import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from genprof.errors import InputError, did_you_mean
from genprof.formats.tables.table import Table
from genprof.formats.text import read_text
from genprof.grid import Grid
from orchestrator.campaign.names import require_folder_names, require_names
from orchestrator.campaign.settings import PAPER_COUNTERS, Campaign
from workers.agent.protocol import SHORTEST_SECRET
from workers.hosts.base import Workload
from workers.hosts.replay import ReplayHostSettings, read_runs
from workers.settings import BenchmarkSettings

MAX_BYTES = 2**20
_KINDS = ("ssh", "local", "simulated", "replay")
_NEED_COUNTERS = ("paper",)
_NO_TABLE = ("model_type", "model_attributes_type", "dict_type")
_COMMENT_OR_STRING = re.compile(
    "|".join([r"#[^\n]*", r'"""(?:\\.|[^\\])*?"{3,5}', r"'''.*?'{3,5}", r'"(?:\\.|[^"\\])*"', r"'[^']*'"]), re.DOTALL
)


@dataclass(frozen=True)
class CampaignFile:
    """A campaign, with what its file leaves to the tables that it names filled in."""

    path: Path
    text: str
    settings: Campaign

    @cached_property
    def public_text(self) -> str:
        """The file for the report and MLflow, without the `environment` values that may be secrets."""
        values = [value for benchmark in self.settings.benchmarks for value in benchmark.environment.values()]
        secrets = {value for value in values if len(value) >= SHORTEST_SECRET}

        def masked(token: re.Match[str]) -> str:
            is_secret = not token[0].startswith("#") and tomllib.loads(f"text = {token[0]}")["text"] in secrets
            return '"(hidden)"' if is_secret else token[0]

        return _COMMENT_OR_STRING.sub(masked, self.text) if secrets else self.text

    @cached_property
    def grid(self) -> Grid:
        return Grid.parse(self.settings.grid)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The runs in each replayed or imported table, by path and benchmark."""
        settings = self.settings
        paths = [host.table for host in settings.hosts if isinstance(host, ReplayHostSettings)]
        paths += [settings.measure.imported] if settings.measure.imported else []
        names = [benchmark.name for benchmark in settings.benchmarks]
        return {path: read_runs(path, self.grid.axes, names) for path in dict.fromkeys(paths)}

    @cached_property
    def workload(self) -> Workload:
        settings = self.settings
        benchmarks = settings.benchmarks or [BenchmarkSettings(name=name) for name in self._benchmarks_of_tables()]
        counters = self._counters_of_tables() if settings.measure.counters is None else settings.measure.counters
        study, names = settings.tasksets, [benchmark.name for benchmark in benchmarks]
        if study and study.export_phases:
            require_folder_names(self.path, names)
        try:
            needs = study.needs(self.grid, names, settings.seed) if study else None
        except InputError as error:
            raise error.within(str(self.path)) from None
        return Workload(
            campaign=settings.name,
            grid=self.grid,
            benchmarks=tuple(benchmarks),
            counters=tuple(counters),
            interval=settings.measure.interval,
            seed=settings.seed,
            tasksets=needs,
        )

    def _benchmarks_of_tables(self) -> list[str]:
        for path, table in self.tables.items():
            require_names(path, "benchmark", table, "list the benchmarks to use as [[benchmarks]]")
        return list(dict.fromkeys(name for table in self.tables.values() for name in table))

    def _counters_of_tables(self) -> tuple[str, ...]:
        for path, table in self.tables.items():
            for runs in table.values():
                if runs.counters:
                    require_names(path, "counter", runs.counters, "list the counters to use in measure.counters")
                    return runs.counters
        return () if self.tables else PAPER_COUNTERS

    def suited_to_its_counters(self) -> "CampaignFile":
        """With execution times alone: the campaign without the default methods that need counters, or a refusal."""
        settings = self.settings
        if self.workload.counters:
            return self
        why = f"{self.path}: the campaign has execution times alone, and no counters"
        if hosts := [host for host in settings.hosts if host.kind != "replay"]:
            raise InputError(
                f"{why}, but host {hosts[0].name!r} always counts events. Times alone can only be replayed or "
                "imported: remove that host, or the table and `counters = []`."
            )
        if settings.tasksets:
            raise InputError(f"{why}. [tasksets] needs them, to find each program's phases. Remove that table.")
        usable = [method for method in settings.model.methods if method not in _NEED_COUNTERS]
        if "methods" in settings.model.model_fields_set and usable != settings.model.methods:
            method = next(method for method in settings.model.methods if method not in usable)
            raise InputError(f"{why}. Method {method!r} needs them. Take it out of model.methods.")
        model = settings.model.model_copy(update={"methods": usable})
        return replace(self, settings=settings.model_copy(update={"model": model}))


def load_campaign(path: Path) -> CampaignFile:
    text = read_text(path, MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}. {_toml_remedy(text, str(error))}") from None
    try:
        settings = Campaign.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key also makes the right one missing, so it is the one to report.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(fault, document)}") from None
    require_names(path, "axis", settings.grid)
    require_names(path, "benchmark", (benchmark.name for benchmark in settings.benchmarks))
    require_names(path, "counter", settings.measure.counters or ())
    return CampaignFile(path, text, settings)


def _toml_remedy(text: str, message: str) -> str:
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return 'Replace the curly quotes with straight ones (").'
    if re.search(r"=\s*\d+,\d", line):
        return 'Write decimals with a point (0.01), and put a list of levels in quotes ("2,4,8").'
    if line.startswith("```"):
        return "Remove the Markdown fences around the text."
    if "\u00a0" in line:
        return "Replace the no-break spaces in that line with plain ones."
    return 'Correct that line; text and axes go in quotes, as in cache = "2:20".'


def _explain(fault: Mapping[str, Any], document: dict[str, Any]) -> str:
    place, kind = _place(fault["loc"], document), fault["type"]
    if kind == "extra_forbidden":
        return f"{place}: unknown key. {_nearest_key(fault['loc'])}"
    if kind == "missing":
        return f"{place}: is missing. Add it."
    if kind == "union_tag_not_found":
        misspelt = [key for key in fault["input"] if "mean" in did_you_mean(key, ["kind"])]
        if misspelt:
            return f"{place}.{misspelt[0]}: unknown key. Did you mean 'kind'?"
        return f"{place}.kind: is missing. Choose from: {', '.join(_KINDS)}."
    if kind == "union_tag_invalid":
        return f"{place}.kind: there is no kind {fault['ctx']['tag']!r}. {did_you_mean(fault['ctx']['tag'], _KINDS)}"
    if kind == "value_error":
        return f"{place}: {fault['ctx']['error']}".removeprefix(": ")
    if kind == "list_type" and isinstance(fault["input"], dict):
        return f"{place}: is a list of tables. Write its header as [[{place}]]."
    if kind in ("int_type", "float_type", "bool_type") and isinstance(fault["input"], str):
        return f"{place}: {fault['msg'].replace('Input should', 'must')}, not text. Write it without quotes."
    wanted = "Input should be a table" if kind in _NO_TABLE else fault["msg"]
    # The value itself is not repeated: it may be a password or a key pasted in the wrong place.
    return f"{place}: {wanted.replace('Input should', 'must')}. Correct the value."


def _place(location: tuple[str | int, ...], document: Any) -> str:
    """`hosts[2].core`, counting from 1, without the names that pydantic gives to the branches of a union."""
    place, last = "", len(location) - 1
    for index, step in enumerate(location):
        if isinstance(step, int):
            place, document = f"{place}[{step + 1}]", document[step]
        elif isinstance(document, dict) and step != document.get("kind") and (step in document or index == last):
            place, document = f"{place}.{step}", document.get(step)
    return place.lstrip(".")


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def campaign_keys(model: type[BaseModel] = Campaign, prefix: str = "") -> Iterator[str]:
    """Every key as a dotted path."""
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in _models_in(field.annotation):
            yield from campaign_keys(inner, f"{prefix}{name}.")


def _nearest_key(location: tuple[str | int, ...]) -> str:
    *steps, key = map(str, location)
    models: list[type[BaseModel]] = [Campaign]
    for step in steps:
        fields = [model.model_fields[step] for model in models if step in model.model_fields]
        of_kind = [m for m in models if step in typing.get_args(getattr(m.model_fields.get("kind"), "annotation", ()))]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or of_kind or models
    hint = did_you_mean(key, {name for model in models for name in model.model_fields})
    homes = sorted({path.rpartition(".")[0] for path in campaign_keys() if path.rpartition(".")[2] == key})
    if steps[:1] == ["hosts"] and homes == ["hosts"] and len(steps) == 3:
        return f"A host of kind {steps[2]!r} has no use for it: remove it. {hint}"
    if homes:
        return f"It belongs {' or '.join(f'under [{home}]' if home else 'at the top' for home in homes)}. {hint}"
    return hint
