"""Running the user's own commands. No shell reads them."""

from __future__ import annotations

import os
import shlex
import subprocess
import tempfile
import time
from typing import Callable

from workers.agent.account import expand_home
from workers.agent.faults import Fault, PassingFault
from workers.agent.journal import Journal
from workers.agent.launch import STDERR_BYTES, describe_exit
from workers.agent.processes import end_family, start_time


def run_command(
    arguments: list[str],
    directory: str,
    state: str,
    timeout: float,
    journal: Journal | None = None,
    wait: Callable[[float], object] = time.sleep,
) -> str:
    """Run a command to its end and return what it printed. What it leaves running in the background stays."""
    shown = shlex.join(arguments)[:200]
    # Files, not pipes: a background process would hold a pipe open.
    with tempfile.TemporaryFile(dir=state) as stdout, tempfile.TemporaryFile(dir=state) as stderr:
        try:
            process = subprocess.Popen(
                [expand_home(arguments[0]), *arguments[1:]],
                cwd=directory if os.path.isdir(directory) else "/",
                env={**os.environ, "LC_ALL": "C", "GENPROF_STATE": state},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            raise Fault(f"cannot start `{shown}`: {error.strerror}") from None
        start = start_time(process.pid)
        # Otherwise an `apply` that outlives a killed agent could finish after the `restore`.
        entry = journal and journal.record("processes", f"`{shown}`", pid=process.pid, start=start, mark=None)
        deadline = time.monotonic() + timeout
        try:
            while process.poll() is None:
                if time.monotonic() > deadline:
                    raise PassingFault(f"`{shown}` took over {timeout:g} s. Raise the knob's `timeout` if it needs to")
                wait(0.005)
        finally:
            if process.poll() is None:
                end_family(process.pid, start, None)
                process.wait()
            if journal and entry:
                journal.forget(entry)
        if process.returncode:
            stderr.seek(max(stderr.seek(0, os.SEEK_END) - STDERR_BYTES, 0))
            said = stderr.read().decode(errors="replace").strip()
            raise Fault(f"`{shown}` {describe_exit(process.returncode)}: {said or 'its stderr is empty'}")
        stdout.seek(0)
        return stdout.read(STDERR_BYTES).decode(errors="replace")
