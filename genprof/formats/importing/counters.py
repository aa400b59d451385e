"""Choosing the counters of an imported table from the events in its logs."""

from collections.abc import Mapping, Sequence

from genprof.errors import InputError, did_you_mean
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.notes import Notes
from genprof.formats.importing.perf.counts import split_event

CounterSpecs = Mapping[str, str | Sequence[str]]

_PROGRESS_EVENTS = ("instructions", "inst_retired.any", "inst_retired")
_AUTHORS_COUNTERS = {"llc_requests": ["LLC-loads", "LLC-stores"], "llc_misses": ["LLC-load-misses"]}


def _key(event: str) -> str:
    """perf ignores case, and takes LLC-loads-misses for LLC-load-misses."""
    return event.lower().replace("loads-misses", "load-misses").replace("stores-misses", "store-misses")


def find_event(run: EventCounts, event: str) -> str | None:
    """The name under which `run` lists `event`, counted or not."""
    listed = {_key(name): name for name in (*run.unusable, *run.counts)}
    if _key(event) in listed:
        return listed[_key(event)]
    plain, modifiers = split_event(event)
    spellings = ((split_event(printed), name) for printed, name in run.names.items())
    return next((name for (base, own), name in spellings if (_key(base), own) == (_key(plain), modifiers)), None)


def choose_counters(runs: Sequence[EventCounts], specs: CounterSpecs | None, notes: Notes) -> dict[str, list[str]]:
    """Each counter, progress first, with the events that add up to it. Every run has counted them all."""
    timed_only = [run for run in runs if not (run.counts or run.unusable)]
    if timed_only and (specs or len(timed_only) < len(runs)):
        raise InputError(
            f"{timed_only[0].place}: has execution times alone, and no counters. "
            "Import it apart from logs of counters, and without --counter."
        )
    if timed_only:
        return {}
    counters = _asked_for(runs, specs) if specs else _all_in_common(runs, notes)
    used = [event for events in counters.values() for event in events]
    for run in runs:
        if shared := [event for event in dict.fromkeys(used) if find_event(run, event) in run.multiplexed]:
            listed = ", ".join(shared) if len(shared) <= 4 else f"{', '.join(shared[:3])} and {len(shared) - 3} others"
            notes.add(
                f"perf multiplexed {listed}, so the counts are scaled estimates. Count fewer events for exact ones",
                run.place,
            )
    return counters


def _why_absent(run: EventCounts, event: str) -> str | None:
    name = find_event(run, event)
    return "not in the log" if name is None else run.unusable.get(name)


def _asked_for(runs: Sequence[EventCounts], specs: CounterSpecs) -> dict[str, list[str]]:
    counters = {
        name: [event.strip() for event in (spec.split("+") if isinstance(spec, str) else spec)]
        for name, spec in specs.items()
    }
    for name, events in counters.items():
        if not (name and events and all(events)):
            raise InputError(f"counter {name!r}: write NAME=EVENT+EVENT, such as llc_requests=LLC-loads+LLC-stores.")
        for run in runs:
            for event in events:
                if why := _why_absent(run, event):
                    hint = did_you_mean(event, run.counts) if run.counts else "Nothing in it was counted."
                    raise InputError(f"{run.place}: {event}, for the counter {name!r}, is {why}. {hint}")
            if len({find_event(run, event) for event in events}) < len(events):
                raise InputError(f"{run.place}: the counter {name!r} would add one event twice. Name each once.")
    return counters


def _all_in_common(runs: Sequence[EventCounts], notes: Notes) -> dict[str, list[str]]:
    events: dict[str, str] = {}
    for run in runs:
        for name in (*run.counts, *run.unusable):
            events.setdefault(_key(name), name)
    common = []
    for event in events.values():
        absent = [(run.place, why) for run in runs if (why := _why_absent(run, event))]
        if _is_progress(event) and 0 < len(absent) < len(runs):
            raise InputError(
                f"{absent[0][0]}: {event} is {absent[0][1]}, though other runs measure progress by it. "
                "Leave this log out, or choose the counters with --counter."
            )
        for place, why in absent:
            notes.add(f"{event} is {why}, so it is left out of the table", place)
        if not absent:
            common.append(event)
    if not common:
        reasons = "".join(f" {name} is {why}." for name, why in list(runs[0].unusable.items())[:3])
        raise InputError(
            f"{runs[0].place}: no event was counted in every run.{reasons} "
            "Measure events that the machine supports, and import together only logs of the same events."
        )
    progress = next((event for event in common if _is_progress(event)), common[0])
    if progress.lower() not in _PROGRESS_EVENTS:
        message = f"has no single count of instructions, so {progress} measures progress. Choose another with --counter"
        notes.add(message, runs[0].place)
    counters = {progress: [progress]}
    authors = {_key(event) for summed in _AUTHORS_COUNTERS.values() for event in summed}
    if authors <= set(map(_key, common)):
        counters |= _AUTHORS_COUNTERS
        common = [event for event in common if _key(event) not in authors]
    return counters | {event: [event] for event in common}


def _is_progress(event: str) -> bool:
    return split_event(event)[0].lower() in _PROGRESS_EVENTS
