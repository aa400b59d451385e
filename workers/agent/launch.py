"""Starting a benchmark in two steps, so that counters can be attached before its first instruction."""

from __future__ import annotations

import os
import select
import signal
from contextlib import suppress
from typing import Any, Callable, NoReturn, Sequence

from workers.agent.account import expand_home, login_environment, sudo_user
from workers.agent.faults import RunFault
from workers.agent.journal import Journal
from workers.agent.processes import MARK, PR_SET_PDEATHSIG, libc, start_time
from workers.agent.protocol import SHORTEST_SECRET

STDERR_BYTES = 4000
READY_SECONDS = 30
_READY = b"\0"


class Program:
    """A benchmark's paths and environment, as the host sees them."""

    def __init__(self, benchmark: dict[str, Any]) -> None:
        self.name: str = benchmark["name"]
        self.arguments: list[str] = benchmark["command"]
        self.directory = os.path.abspath(expand_home(benchmark["directory"] or "."))
        self.input = os.path.join(self.directory, expand_home(benchmark["input"] or os.devnull))
        self.environment = {**login_environment(), "PWD": self.directory, **benchmark["environment"]}
        self.private_values = {
            name: value for name, value in benchmark["environment"].items() if len(value) >= SHORTEST_SECRET
        }
        self.executable = find_executable(self.arguments[0], self.directory, self.environment)


def find_executable(name: str, directory: str, environment: dict[str, str]) -> str | None:
    folders = [""] if "/" in name else os.get_exec_path(environment)
    paths = (os.path.join(directory, folder, expand_home(name)) for folder in folders)
    return next((path for path in paths if os.path.isfile(path) and os.access(path, os.X_OK)), None)


class HeldProcess:
    """A journalled child in a session of its own, pinned and ready, that execs when released.

    `hold` runs in the child once it is released, and delays the exec until it returns. Without a `journal`, the
    caller sees to it that the child cannot outlive a killed agent.
    """

    def __init__(
        self, program: Program, cores: Sequence[int], journal: Journal | None, hold: Callable[[], None] | None = None
    ) -> None:
        self._program, self._journal = program, journal
        self._tail = b""
        self.exit_status: int | None = None
        mark = os.urandom(8).hex()
        gate, self._gate = os.pipe()
        self._report, report = os.pipe()
        self.stderr, stderr = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            os.close(self._gate)
            _become(program, mark, cores, hold, gate, report, stderr)
        for descriptor in (gate, report, stderr):
            os.close(descriptor)
        os.set_blocking(self.stderr, False)
        subject = f"processes of {program.name!r}"
        start = start_time(self.pid)
        self._entry = journal.record("processes", subject, pid=self.pid, start=start, mark=mark) if journal else None
        # A large taskset has descriptors that are too high for select().
        waiting = select.poll()
        waiting.register(self._report, select.POLLIN)
        answered = waiting.poll(1000 * READY_SECONDS)
        answer = os.read(self._report, 4096) if answered else b"opening its directory or its input hangs"
        if answer != _READY:
            self.close()
            raise self._not_started(answer)

    def release(self) -> None:
        os.write(self._gate, _READY)

    def poll(self) -> int | None:
        """The exit status, or minus the fatal signal, once the process has ended."""
        if self.exit_status is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            if pid:
                self.exit_status = -os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)
        return self.exit_status

    def drain(self) -> bool:
        """Keep the end of what has come on stderr, and say whether more may follow."""
        with suppress(BlockingIOError):
            chunk = os.read(self.stderr, 1 << 16)
            self._tail = (self._tail + chunk)[-STDERR_BYTES:]
            return bool(chunk)
        return True

    def failure(self, what: str | None = None) -> RunFault:
        """The fault of a run that ended badly, or of which `what` is said."""
        if self.exit_status is not None:
            refusal = os.read(self._report, 4096)
            if refusal:
                return self._not_started(refusal)
        self.drain()
        stderr = self._tail.decode(errors="replace").strip()
        # A crash dump or `set -x` may print the environment, whose values can be secrets.
        for name, value in self._program.private_values.items():
            stderr = stderr.replace(value, f"${name}")
        ending = f"Its stderr ends:\n{stderr}" if stderr else "Its stderr is empty."
        return RunFault(f"{self._program.name!r} {what or describe_exit(self.exit_status or 0)}. {ending}")

    def close(self) -> None:
        """Kill the process group if its leader still runs. `adopting_orphans` ends the rest."""
        if self.exit_status is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
        for descriptor in (self._gate, self._report, self.stderr):
            os.close(descriptor)
        if self._journal and self._entry:
            self._journal.forget(self._entry)

    def _not_started(self, reason: bytes) -> RunFault:
        return RunFault(f"{self._program.name!r} could not be started: {reason.decode(errors='replace')}")


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


def _become(
    program: Program,
    mark: str,
    cores: Sequence[int],
    hold: Callable[[], None] | None,
    gate: int,
    report: int,
    stderr: int,
) -> NoReturn:
    try:
        os.setsid()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGQUIT):
            signal.signal(number, signal.SIG_DFL)
        os.sched_setaffinity(0, cores)
        user = sudo_user()
        if user:
            os.initgroups(user.pw_name, user.pw_gid)
            os.setgid(user.pw_gid)
            os.setuid(user.pw_uid)
        libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
        os.chdir(program.directory)
        os.dup2(os.open(program.input, os.O_RDONLY), 0)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(stderr, 2)
        if program.executable is None:
            raise FileNotFoundError(f"there is no executable {program.arguments[0]!r}")
        environment = {**program.environment, MARK: mark}
        os.write(report, _READY)
        if os.read(gate, 1):
            if hold:
                hold()
            os.execve(program.executable, program.arguments, environment)
    except BaseException as error:
        os.write(report, str(error).encode(errors="replace")[:4096])
    finally:
        os._exit(127)
