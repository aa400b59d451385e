"""The controller's process: it looks at the cores on a tick and at each release and completion, and allocates."""

from __future__ import annotations

import gc
import json
import math
import os
import select
import time
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from workers.agent.allocator import IDLE, Allocator
from workers.agent.faults import Aborted, Fault, Lacking
from workers.agent.lifeline import Lifeline
from workers.agent.realtime.allocation import Allocation, probe_knob
from workers.agent.realtime.channel import Channel
from workers.agent.realtime.dispatcher import Dispatcher
from workers.agent.realtime.experiment import Experiment
from workers.agent.realtime.job import Job
from workers.agent.realtime.schedulers import CONTROLLER_PRIORITY
from workers.agent.session import Session

TICK = 0.005
# The kernel switches a little after a release or a completion. So the controller looks this long after, and then
# at doubling intervals up to a tick.
SECOND_LOOK = 50e-6


def become_controller(session: Session, experiment: Experiment, tables: str, channel: Channel) -> NoReturn:
    """Call this in a fork of the agent. Until it ends, it alone writes to the journal."""
    try:
        # The driver must see the link close when the agent dies.
        for descriptor in (0, 1, 2):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        os.setsid()
        session.lifeline = Lifeline()
        channel.send(*_last_message(session, experiment, tables, channel))
        # A living agent kills this process. A dead one has left it the lock, and a host to put back.
        while not channel.hung_up:
            channel.receive()
        session.reset()
    finally:
        os._exit(0)


def _last_message(session: Session, experiment: Experiment, tables: str, channel: Channel) -> list[Any]:
    try:
        try:
            return ["result", Controller(session, experiment, tables, channel).run()]
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    except Fault as fault:
        return ["fault", fault.kind, str(fault)]
    except OSError as error:
        return ["fault", "passing", f"the host refused a step of the controller: {error}"]
    except Exception:
        return ["fault", "host", f"the controller failed:\n{traceback.format_exc()}"]


def outrank_tasks() -> None:
    """The commands that this process starts do not inherit the priority."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(CONTROLLER_PRIORITY))
    except PermissionError:
        raise Lacking(
            "the kernel refuses real-time priorities",
            "Log in as root, or set `sudo = true` for the host. A container needs CAP_SYS_NICE, and a kernel with "
            "CONFIG_RT_GROUP_SCHED needs cpu.rt_runtime_us in the login's cgroup.",
        ) from None


class Controller:
    def __init__(self, session: Session, experiment: Experiment, tables: str, channel: Channel) -> None:
        self._experiment, self._channel, self._lifeline = experiment, channel, session.lifeline
        cores = experiment.cores.tasks
        self._allocator = Allocator(json.loads(tables))
        knobs = {axis: knob for axis, knob in session.knobs_for(cores).items() if probe_knob(session, axis, knob)}
        self._allocation = Allocation(self._allocator, knobs, cores)
        self._dispatcher = Dispatcher(experiment)
        self._jobs: list[Job | None] = [None] * len(cores)
        self._phases = (IDLE,) * len(cores)
        self._started = False

    def run(self) -> dict[str, Any]:
        dispatcher = self._dispatcher
        # A collection would stall the controller for milliseconds, and nothing here makes cycles.
        gc.disable()
        cores = self._experiment.cores
        # Without a core of its own it takes whichever is free: a deadline job would keep it off a fixed one.
        os.sched_setaffinity(0, cores.tasks if cores.all_taken else [cores.controller])
        outrank_tasks()
        self._channel.send("ready")
        while not self._started:
            self._take_messages()
        dispatcher.release_together()
        self._channel.send("released")
        self._follow()
        # What still runs would hold up the reads below on its core.
        self._experiment.group.kill()
        self._experiment.group.require_valid()
        self._allocation.require_unchanged()
        return {
            "jobs": dispatcher.records + dispatcher.unfinished_records(),
            "decisions": self._allocation.log,
            "overflows": dispatcher.occupancy.overflows,
        }

    def _follow(self) -> None:
        dispatcher, inputs = self._dispatcher, [self._channel.fileno(), self._dispatcher.exits.fileno()]
        release, pause = dispatcher.origin, TICK
        # The watchdog is here because jobs cannot starve the controller. The agent in turn watches the controller.
        while dispatcher.unfinished and time.monotonic() < dispatcher.origin + self._experiment.timeout:
            looked, used = time.monotonic(), time.thread_time()
            finished = dispatcher.update()
            self._allocate()
            for job in finished:
                self._channel.send("finished", job.task)
            pause = SECOND_LOOK if finished or looked >= release else min(2 * pause, TICK)
            tick = dispatcher.origin + (math.floor((looked - dispatcher.origin) / TICK) + 1) * TICK
            release = dispatcher.next_release(looked)
            due = min(min(tick, release) + SECOND_LOOK, looked + pause if pause < TICK else math.inf)
            # A controller that cannot keep up must still leave time to the agent, which may share its CPU.
            used = time.thread_time() - used
            rest = used if used > TICK / 2 else 0
            if inputs[0] in select.select(inputs, [], [], max(due - time.monotonic(), rest))[0]:
                self._take_messages()
            if self._lifeline.cut_because:
                raise Aborted(f"the controller was told to end ({self._lifeline.cut_because})")

    def _allocate(self) -> None:
        dispatcher, phase = self._dispatcher, self._allocator.phase
        jobs = dispatcher.occupancy.jobs
        phases = tuple([phase(job.benchmark, dispatcher.progress(job)) if job else IDLE for job in jobs])
        if jobs == self._jobs and phases == self._phases:
            return
        switches = [since for since, job, was in zip(dispatcher.occupancy.since, jobs, self._jobs) if job is not was]
        tasks = [job.task if job else IDLE for job in jobs]
        self._allocation.change(tasks, phases, dispatcher.origin, min(switches, default=None))
        self._jobs, self._phases = list(jobs), phases

    def _take_messages(self) -> None:
        for kind, *values in self._channel.receive():
            if kind == "forked":
                self._dispatcher.add(*values)
            self._started |= kind == "start"
        if self._channel.hung_up:
            with suppress(Fault):
                self._experiment.group.kill()
            raise Aborted("the agent died")
