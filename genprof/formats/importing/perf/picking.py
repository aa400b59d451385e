"""Keeping the rows of one cgroup, thread or CPU."""

from collections.abc import Callable
from dataclasses import replace

from genprof.errors import InputError
from genprof.formats.importing.choice import Choice, absent, listed
from genprof.formats.importing.perf.log import Interval
from genprof.formats.importing.perf.rows import Row


def picked(place: str, intervals: list[Interval], choice: Choice) -> list[Interval]:
    """Threads and CPUs add up to the program, but cgroups are different programs: one of several must be chosen."""
    choice.allow_only(("cgroup", "thread", "cpu"), place, "a perf log")
    cgroups = dict.fromkeys(row.cgroup for interval in intervals for row in interval.rows)
    if choice.cgroup is None and len(cgroups) > 1:
        raise InputError(f"{place}: counts several cgroups: {listed(cgroups)}. Pick one with --cgroup NAME.")
    options: dict[str, Callable[[Row], list[str]]] = {"cgroup": _cgroup, "thread": _thread, "cpu": _cpu}
    for option, names_of in options.items():
        if (wanted := getattr(choice, option)) is None:
            continue
        kept = [replace(each, rows=[row for row in each.rows if wanted in names_of(row)]) for each in intervals]
        if not any(interval.rows for interval in kept):
            names = (name for interval in intervals for row in interval.rows for name in names_of(row)[:1])
            raise absent(place, option, wanted, dict.fromkeys(filter(None, names)))
        intervals = kept
    return intervals


def _cgroup(row: Row) -> list[str]:
    return [row.cgroup]


def _thread(row: Row) -> list[str]:
    """NAME-ID, the name, which several threads may share, or the id."""
    return [row.part, *row.part.rsplit("-", 1)] if row.per_thread else []


def _cpu(row: Row) -> list[str]:
    return [] if row.per_thread else [row.part.removeprefix("CPU"), row.part]
