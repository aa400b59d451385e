"""One run of a taskset: set the host up, supply the controller with jobs, watch the clock, and put everything back."""

from __future__ import annotations

import os
import resource
import socket
import time
from contextlib import ExitStack, closing
from typing import Any

from workers.agent.faults import Fault, PassingFault, RunFault
from workers.agent.processes import adopting_orphans
from workers.agent.realtime.channel import Channel
from workers.agent.realtime.controller import become_controller
from workers.agent.realtime.experiment import Experiment
from workers.agent.realtime.launcher import Launcher
from workers.agent.realtime.rapl import SAMPLE_SECONDS, EnergyMeter, idle_power, package_zones
from workers.agent.realtime.rcu import expedite_grace_periods
from workers.agent.realtime.survey import cautions
from workers.agent.session import Session

# How long the controller may take to answer, on top of what the knobs' commands may take.
ANSWER_SECONDS = 20
_FAULTS = {fault.kind: fault for fault in (Fault, PassingFault, RunFault)}
_FILES_A_TASK = 16


def run_taskset(session: Session, tasks: list[dict[str, Any]], tables: str, timeout: float) -> dict[str, Any]:
    """`tables` stays JSON text here: each job is a fork of this process, and a larger one is slower to exec."""
    session.reset()
    _allow_open_files(256 + _FILES_A_TASK * len(tasks))
    with ExitStack() as stack:
        stack.callback(session.keep_off, [])
        stack.callback(session.reset)
        experiment = stack.enter_context(closing(Experiment(session, tasks, timeout)))
        session.keep_off([core for core in session.allowed_cores if core not in experiment.cores.spare])
        # Before any knob is touched, so that every policy is charged against the same idle machine.
        idle = idle_power(package_zones(session.hardware.root), session.lifeline.wait)
        expedite_grace_periods(session.journal)
        experiment.scheduler.prepare([task["deadline"] for task in tasks], session.journal)
        experiment.group.create(session.journal)
        ours, theirs = map(Channel, socket.socketpair())
        # Closed only after the controller is dead, or it would take the agent for dead and clean up too.
        stack.callback(ours.close)
        stack.enter_context(adopting_orphans())
        stack.callback(experiment.group.kill)
        with closing(theirs):
            if os.fork() == 0:
                ours.close()
                become_controller(session, experiment, tables, theirs)
        launcher = stack.enter_context(closing(Launcher(session, experiment, ours)))
        result = _Supervisor(session, launcher, ours).run(timeout)
    setting = {
        "cores": experiment.cores.tasks,
        "confinement": experiment.scheduler.confinement,
        "controller": session.workload["tasksets"]["controller"],
    }
    return {**result, **setting, "idle": idle, "caveats": [detail for detail, _ in cautions(session)]}


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(count, hard), hard))


class _Supervisor:
    def __init__(self, session: Session, launcher: Launcher, controller: Channel) -> None:
        self._session, self._launcher, self._controller = session, launcher, controller
        self._heard: dict[str, list[Any]] = {}
        self._meter = EnergyMeter([])
        commands = sum(knob["timeout"] for knob in session.workload["knobs"].values() if knob["kind"] == "command")
        self._patience = ANSWER_SECONDS + commands

    def run(self, timeout: float) -> dict[str, Any]:
        self._require("ready")
        self._launcher.fill()
        self._meter = meter = EnergyMeter(package_zones(self._session.hardware.root))
        self._controller.send("start")
        self._require("released")
        self._require("result", timeout)
        meter.sample()
        return {**self._heard["result"][0], "joules": meter.joules, "metered_seconds": meter.seconds}

    def _require(self, kind: str, seconds: float = 0) -> None:
        """Serve the controller and the jobs until a message of this kind has come, which may take so long."""
        deadline = time.monotonic() + seconds + self._patience
        inputs = [self._controller.fileno(), self._launcher.output.fileno()]
        while kind not in self._heard:
            if time.monotonic() > deadline:
                raise PassingFault(f"the controller hangs: its answer is {self._patience:g} s overdue")
            sample = self._meter.sampled + SAMPLE_SECONDS
            ready = self._session.lifeline.wait(min(deadline, sample) - time.monotonic(), inputs)
            if time.monotonic() >= sample:
                self._meter.sample()
            self._launcher.drain()
            if inputs[0] in ready:
                self._take_messages()

    def _take_messages(self) -> None:
        messages = self._controller.receive()
        if self._controller.hung_up:
            raise PassingFault("the controller died during a taskset")
        for kind, *values in messages:
            self._heard[kind] = values
            if kind == "finished":
                self._launcher.collect(*values)
            elif kind == "fault":
                raise _FAULTS[values[0]](values[1])
        if "released" in self._heard and "result" not in self._heard:
            self._launcher.fill()
