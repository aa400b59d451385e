"""The check of a host. It changes nothing."""

from __future__ import annotations

import os
import platform
import time
from functools import partial
from pathlib import Path
from typing import Any, Iterator

from workers.agent.builds import require_hashable
from workers.agent.counter_survey import counter_findings
from workers.agent.faults import Finding, Lacking, examine
from workers.agent.hardware import EFFICIENCY_PMU
from workers.agent.kernel_files import read, read_optional
from workers.agent.knobs.base import Knob
from workers.agent.launch import Program
from workers.agent.lock import describe_holder, read_holder
from workers.agent.session import Session
from workers.agent.state import require_private

LOAD_SECONDS = 0.1
SHORTEST_INTERVAL = 0.0005


def check(session: Session) -> dict[str, Any]:
    workload = session.workload
    user_only: list[str] = []
    directory = examine("directory", partial(_directory, session.directory))
    # Without the host's directory the benchmarks cannot be checked, since their relative paths start there.
    benchmarks = workload["benchmarks"] if directory.status == "ok" else {}
    traits = session.hardware.platform(session.core)
    report = {"platform": traits, "fingerprint": session.hardware.fingerprint()}
    findings = [
        Finding("ok", "agent", f"Python {platform.python_version()}, uid {os.geteuid()}"),
        examine("core", partial(_core, session)),
        directory,
        examine("state directory", partial(_state, session.state)),
        *counter_findings(session, user_only),
        *(examine(f"benchmark {name}", partial(_program, table)) for name, table in benchmarks.items()),
    ]
    if not session.hardware.root.is_dir():
        remedy = "Correct `sysroot`; a relative one starts from the host's `directory`."
        findings.append(Finding("missing", "sysroot", f"there is no folder {session.hardware.root}", remedy))
    for axis, knob in session.knobs_for([session.core]).items():
        findings += _knob_findings(axis, knob, workload["levels"][axis], report)
    if workload["tasksets"]:
        from workers.agent.realtime.survey import taskset_findings

        findings += taskset_findings(session)
    findings += [*_other_agents(session), *_noise(session)]
    if user_only:
        traits["counting"] = "user mode only"
    if session.hardware.is_stand_in() and any(knob["kind"] != "command" for knob in workload["knobs"].values()):
        traits["knobs"] = "without effect"
        detail = f"{session.hardware.root}/sys is not the kernel's, so the hardware knobs change nothing"
        findings.append(Finding("warning", "sysroot", detail, "Remove `sysroot` to measure in earnest."))
    return {**report, "findings": findings, "builds": {name: session.builds.survey(name) for name in benchmarks}}


def _knob_findings(axis: str, knob: Knob, levels: list[float], report: dict[str, Any]) -> Iterator[Finding]:
    """Adds the knob's traits to the report."""
    finding = examine(f"axis {axis}", partial(knob.probe, levels))
    yield finding
    if finding.status == "ok":
        yield from (Finding("warning", finding.subject, *caution) for caution in knob.cautions(levels))
        report["platform"].update(knob.platform())
        report["fingerprint"].update(knob.fingerprint())


def _core(session: Session) -> str:
    if session.core not in session.allowed_cores:
        allowed = ", ".join(map(str, session.allowed_cores))
        raise Lacking(f"CPU {session.core} is absent, offline or not allowed", f"Set `core` to one of {allowed}.")
    pmu = session.hardware.core_pmu(session.core)
    return f"benchmarks run on CPU {session.core}" + (f", of the kind {pmu.name}" if pmu else "")


def _directory(folder: Path) -> str:
    try:
        os.chdir(folder)
    except OSError as error:
        raise Lacking(f"cannot enter {folder}: {error.strerror}", "Create it, or correct `directory`.") from None
    return str(folder)


def _state(folder: Path) -> str:
    require_private(folder)
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not os.access(existing, os.W_OK):
        raise Lacking(f"this user cannot write to {existing}", "Name another folder as `state_directory`.")
    return str(folder)


def _program(benchmark: dict[str, Any]) -> str:
    program = Program(benchmark)
    if not os.path.isdir(program.directory):
        raise Lacking(f"there is no folder {program.directory}", "Create it, or correct the benchmark's `directory`.")
    if program.executable is None:
        raise Lacking(f"there is no executable {program.arguments[0]!r}", "Install it there, or correct `command`.")
    if not os.access(program.input, os.R_OK) or os.path.isdir(program.input):
        raise Lacking(f"cannot read {program.input}", "Copy it there, or correct the benchmark's `input`.")
    for name in benchmark["files"]:
        require_hashable(program, name)
    return program.executable


def _other_agents(session: Session) -> Iterator[Finding]:
    if session.lock or not os.access(session.state, os.R_OK):
        return
    holder = read_holder(session.state)
    if holder:
        yield Finding("warning", "lock", describe_holder(holder), "A campaign cannot start here until that one ends.")
    elif session.journal.entries():
        remedy = "Run `genprof hosts restore`; the next campaign also does it."
        yield Finding("warning", "journal", "an agent ended without restoring this host", remedy)


def _noise(session: Session) -> Iterator[Finding]:
    hardware, core = session.hardware, session.core
    if len(session.allowed_cores) == 1:
        yield Finding("warning", "sampling", "the agent shares the only CPU with the benchmark", "Give it a second.")
    pmu = hardware.core_pmu(core)
    if pmu and pmu.name == EFFICIENCY_PMU:
        remedy = f"For a performance core, set `core` to {hardware.usual_core(hardware.online() or [core])}."
        yield Finding("warning", "core", f"CPU {core} is an efficiency core", remedy)
    if session.workload["interval"] < SHORTEST_INTERVAL:
        detail = f"the agent cannot keep a beat of less than {SHORTEST_INTERVAL:g} s"
        yield Finding("warning", "interval", detail, "Raise measure.interval.")
    if hardware.siblings(core):
        detail = f"CPU {core} shares its core with CPU {hardware.siblings(core)[0]}"
        yield Finding("warning", "hyperthreading", detail, f"Run `echo off > {hardware.cpus}/smt/control`.")
    turbo = hardware.turbo_switch()
    managed = any(knob["kind"] == "cpufreq" for knob in session.workload["knobs"].values())
    if turbo and not managed and read_optional(turbo[0]) != turbo[1]:
        yield Finding("warning", "turbo", "it is on, so the frequency varies", f"Run `echo {turbo[1]} > {turbo[0]}`.")
    busy = _busy_cpus()
    if busy >= 0.5:
        yield Finding("warning", "load", "other work is keeping CPUs busy", "Stop it; `top` shows what it is.")


def _busy_cpus() -> float:
    def busy_ticks() -> int:
        user, nice, system = read(Path("/proc/stat")).split()[1:4]
        return int(user) + int(nice) + int(system)

    before, began = busy_ticks(), time.monotonic()
    time.sleep(LOAD_SECONDS)
    return (busy_ticks() - before) / os.sysconf("SC_CLK_TCK") / (time.monotonic() - began)
