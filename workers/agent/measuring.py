"""One measured run of a benchmark."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from typing import Any

from workers.agent.counters import Counter
from workers.agent.events import Event, parse_event
from workers.agent.faults import Aborted, Fault, PassingFault
from workers.agent.knobs.base import Knob
from workers.agent.knobs.regulator import RegulatorKnob
from workers.agent.launch import HeldProcess, Program
from workers.agent.processes import adopting_orphans
from workers.agent.session import Session


def measure(session: Session, benchmark: str, context: dict[str, float]) -> dict[str, Any]:
    settings = session.workload["benchmarks"][benchmark]
    program = Program(settings)
    events = [parse_event(name) for name in session.workload["events"]]
    knobs = session.measuring_knobs()
    applied = {axis: _set(knob, session.core, context[axis]) for axis, knob in knobs.items()}
    for knob in knobs.values():
        knob.settle()
    for _ in range(settings["warmup"]):
        _run(session, program, [], settings["timeout"])
    held_before = _held_seconds(knobs, session.core)
    samples = _run(session, program, events, settings["timeout"])
    for axis, held in _held_seconds(knobs, session.core).items():
        applied[axis]["held_seconds"] = held - held_before[axis]
    for knob in knobs.values():
        if knob.shared_with_system:
            _require_unchanged(knob)
    return {**samples, "units": [event.unit for event in events], "applied": applied, "core": session.core}


def _set(knob: Knob, core: int, level: float) -> dict[str, Any]:
    knob.apply({core: level})
    try:
        return knob.read_back()[core]
    except Aborted:
        raise
    except Fault:
        # The knob skips writes that it has already made, but someone may have changed the setting since.
        knob.written.clear()
        knob.apply({core: level})
        return knob.read_back()[core]


def _held_seconds(knobs: dict[str, Knob], core: int) -> dict[str, float]:
    return {axis: knob.held_seconds()[core] for axis, knob in knobs.items() if isinstance(knob, RegulatorKnob)}


def _require_unchanged(knob: Knob) -> None:
    try:
        knob.read_back()
    except Fault as fault:
        raise PassingFault(f"something else changed a setting during the run: {fault}") from None


def _run(session: Session, program: Program, events: list[Event], timeout: float) -> dict[str, Any]:
    with ExitStack() as stack:
        stack.enter_context(adopting_orphans())
        process = stack.enter_context(closing(HeldProcess(program, [session.core], session.journal)))
        counters = [stack.enter_context(closing(Counter(event, pid=process.pid, from_exec=True))) for event in events]
        return _sample(session, process, counters, timeout)


def _sample(session: Session, process: HeldProcess, counters: list[Counter], timeout: float) -> dict[str, Any]:
    """Read the counters on a fixed beat, and once more when the process has ended."""
    interval = session.workload["interval"]
    times: list[float] = []
    readings: list[int] = []
    streams = [process.stderr]
    due = interval
    started, origin = time.time(), time.monotonic()
    process.release()
    while True:
        ready = session.lifeline.wait(min(due, timeout) - (time.monotonic() - origin), streams)
        ended = process.poll() is not None
        now = time.monotonic() - origin
        if ended or now >= due:
            times.append(round(now, 9))
            for counter in counters:
                readings += counter.read()
            # After a late sample, skip a beat that would leave only a sliver of an interval.
            due = (int(now / interval + 0.5) + 1) * interval
        if ended:
            break
        if now >= timeout:
            raise process.failure(f"was ended at its timeout of {timeout:g} s")
        if ready and not process.drain():
            streams = []
    if process.exit_status:
        raise process.failure()
    return {"started": started, "times": times, "readings": readings, "exit_status": process.exit_status}
