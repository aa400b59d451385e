"""One measured run of a benchmark."""

from __future__ import annotations

import math
import time
from contextlib import ExitStack, closing, contextmanager, nullcontext
from typing import Any, Iterator

from workers.agent.counters import Counter
from workers.agent.events import Event, parse_event
from workers.agent.faults import Aborted, Fault, PassingFault
from workers.agent.knobs.base import Knob
from workers.agent.knobs.command import CommandKnob
from workers.agent.knobs.regulator import RegulatorKnob
from workers.agent.launch import HeldProcess, Program
from workers.agent.processes import adopting_orphans, surviving_children
from workers.agent.session import Session


def measure(session: Session, benchmark: str, context: dict[str, float]) -> dict[str, Any]:
    settings = session.workload["benchmarks"][benchmark]
    events = [session.event(name) for name in session.workload["events"]]
    with in_context(session, context) as applied, session.builds.running(benchmark) as build:
        program, knobs = Program(settings), session.measuring_knobs()
        for _ in range(settings["warmup"]):
            _run(session, program, [], settings["timeout"])
        held_before = _held_seconds(knobs, session.core)
        samples = _run(session, program, events, settings["timeout"])
        for axis, held in _held_seconds(knobs, session.core).items():
            applied[axis]["held_seconds"] = held - held_before[axis]
    return {**samples, "applied": applied, "build": build}


def try_briefly(session: Session, benchmark: str, context: dict[str, float], seconds: float) -> dict[str, Any]:
    """A run without warm-up that is ended after so many seconds, if need be. Its exit status is then None."""
    settings = session.workload["benchmarks"][benchmark]
    events = [session.event(name) for name in session.workload["events"]]
    with in_context(session, context) as applied:
        return {**_run(session, Program(settings), events, settings["timeout"], seconds), "applied": applied}


@contextmanager
def in_context(session: Session, context: dict[str, float]) -> Iterator[dict[str, dict[str, Any]]]:
    """Set the knobs, yield what each axis really has, and afterwards require that nobody has changed it."""
    knobs, applied = session.measuring_knobs(), {}
    for axis, knob in knobs.items():
        runs_command = isinstance(knob, CommandKnob) and knob.written.get(session.core) != context[axis]
        with session.builds.applying(axis) if runs_command else nullcontext():
            applied[axis] = _set(knob, session.core, context[axis])
    for knob in knobs.values():
        knob.settle()
    yield applied
    for knob in knobs.values():
        if knob.shared_with_system:
            _require_unchanged(knob)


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


def _run(
    session: Session, program: Program, events: list[Event], timeout: float, cut: float = math.inf
) -> dict[str, Any]:
    with ExitStack() as stack:
        stack.enter_context(adopting_orphans())
        process = stack.enter_context(closing(HeldProcess(program, [session.core], session.journal)))

        def count(event: Event, cpu: int = -1) -> Counter:
            return stack.enter_context(closing(Counter(event, pid=process.pid, cpu=cpu, from_exec=True)))

        counters = [count(event) for event in events]
        # The knobs act on the core, so a program that sets its own affinity escapes them.
        clocks = [count(parse_event("task-clock"), cpu) for cpu in (session.core, -1)] if events else []
        samples = _sample(session, process, counters, timeout, cut)
        if clocks and process.exit_status is not None:
            on_core, anywhere = (clock.read()[0] for clock in clocks)
            samples.update(killed=surviving_children(), share_on_core=min(on_core / anywhere, 1) if anywhere else 1)
        return {**samples, "units": [event.unit for event in events], "core": session.core}


def _sample(
    session: Session, process: HeldProcess, counters: list[Counter], timeout: float, cut: float
) -> dict[str, Any]:
    """Read the counters on a fixed beat, and once more when the process has ended."""
    interval = session.workload["interval"]
    times: list[float] = []
    readings: list[int] = []
    streams = [process.stderr]
    due = interval
    started, origin = time.time(), time.monotonic()
    process.release()
    while True:
        ready = session.lifeline.wait(min(due, timeout, cut) - (time.monotonic() - origin), streams)
        ended = process.poll() is not None
        now = time.monotonic() - origin
        if ended or now >= min(due, cut):
            times.append(round(now, 9))
            for counter in counters:
                readings += counter.read()
            # After a late sample, skip a beat that would leave only a sliver of an interval.
            due = (int(now / interval + 0.5) + 1) * interval
        if ended or now >= cut:
            break
        if now >= timeout:
            raise process.failure(f"was ended at its timeout of {timeout:g} s")
        if ready and not process.drain():
            streams = []
    if process.exit_status:
        raise process.failure()
    samples = {"started": started, "interval": interval, "times": times, "readings": readings}
    return {**samples, "exit_status": process.exit_status}
