"""Whether the campaign's events can be counted on the measured core, and whether they mean what their names say."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from functools import partial
from typing import Iterator

from workers.agent.counters import Counter
from workers.agent.events import AMD_L2_MISSES, AMD_MEMORY_READS, HARDWARE, SOFTWARE, parse_event
from workers.agent.faults import Finding, Lacking, examine
from workers.agent.hardware import Hardware
from workers.agent.knobs.regulator import USUAL_EVENT
from workers.agent.session import Session

_TRIAL_SECONDS = 0.001
_CACHE_REFERENCES, _CACHE_MISSES = 2, 3


def counter_findings(session: Session, user_only: list[str]) -> Iterator[Finding]:
    """Adds to `user_only` the events for which the host allows user mode alone."""
    countable = []
    for name in session.workload["events"]:
        finding = examine(f"counter {name}", partial(_counter, session, name, user_only))
        countable += [name] if finding.status == "ok" else []
        yield finding
        if finding.status == "ok" and session.is_regulated and session.event(name).is_clock:
            detail = f"{name} goes on while the regulator holds the program"
            yield Finding("warning", finding.subject, detail, "To measure progress, count instructions.")
        yield from _other_cache(session.hardware, finding.subject, name, "the host's `events`")
    for axis, knob in session.workload["knobs"].items():
        if knob["kind"] == "regulator":
            yield from _other_cache(
                session.hardware, f"axis {axis}", knob["event"] or USUAL_EVENT, "the knob's `event`"
            )
    if min(_counted_shares(session, countable), default=1) < 0.999:
        detail = "there are too few hardware counters for all of them, so their counts will be estimates"
        yield Finding("warning", "counters", detail, "Ask for fewer, or run `sysctl kernel.nmi_watchdog=0`.")


def _counter(session: Session, name: str, user_only: list[str]) -> str:
    with closing(Counter(session.event(name), pid=0, from_exec=True)) as counter:
        if counter.modes == "u" and not counter.event.modes:
            user_only.append(name)
    pmu = session.hardware.core_pmu(session.core)
    if _counted_shares(session, [name]) == [0]:
        remedy = "Free one with `sysctl kernel.nmi_watchdog=0`, or stop whatever else counts there."
        if pmu:
            remedy = f"This CPU has several kinds of core. Name an event of {pmu.name}, or choose another `core`."
        raise Lacking(f"{name} gets no hardware counter on CPU {session.core}", remedy)
    return {"u": "counted in user mode", "k": "counted in kernel mode"}.get(counter.modes, "counted")


def _counted_shares(session: Session, names: list[str]) -> list[float]:
    """The share of a short trial on the measured core for which each hardware event had a counter."""
    events = [event for event in map(session.event, names) if event.type != SOFTWARE]
    if not events or session.core not in session.allowed_cores:
        return []
    with ExitStack() as stack:
        stack.enter_context(session.on_core())
        counters = [stack.enter_context(closing(Counter(event, pid=0))) for event in events]
        end = time.thread_time() + _TRIAL_SECONDS
        while time.thread_time() < end:
            pass
        return [running / max(enabled, 1) for _, enabled, running in map(Counter.read, counters)]


def _other_cache(hardware: Hardware, subject: str, name: str, setting: str) -> Iterator[Finding]:
    """The kernel's generic cache events stand for the last level on Intel only."""
    try:
        event = parse_event(name)
    except Lacking:
        return
    if event.type != HARDWARE or event.configs[0] not in (_CACHE_REFERENCES, _CACHE_MISSES):
        return
    misses = event.configs[0] == _CACHE_MISSES
    if hardware.is_amd():
        maker, cache, better = "AMD", "L2", f"r{AMD_MEMORY_READS if misses else AMD_L2_MISSES:04x}"
    elif hardware.is_arm():
        maker, cache, better = "Arm", "L1", "LLC-load-misses" if misses else "LLC-loads"
    else:
        return
    detail = f"on {maker}, {name} counts the {cache} cache and not the last level"
    yield Finding("warning", subject, detail, f'Name "{better}" in its place, in {setting}.')
