"""How to undo each change, written down on the host before the change is made."""

from __future__ import annotations

import importlib
import json
import os
from pathlib import Path
from typing import Any

from workers.agent.faults import Fault

VERSION = 1
# Each is called as function(**arguments). It must cope with a change that was never made, or is already undone.
UNDO = {
    "file": "workers.agent.kernel_files:restore_file",
    "directory": "workers.agent.kernel_files:remove_directory",
    "plain group": "workers.agent.knobs.plain_resctrl:empty_group",
    "processes": "workers.agent.processes:end_family",
    "command": "workers.agent.commands:run_command",
    "schemata": "workers.agent.schemata:restore_schemata",
    "cpufreq policy": "workers.agent.knobs.cpufreq.saving:restore_policy",
    # Only earlier versions write this kind.
    "cpufreq": "workers.agent.knobs.cpufreq.saving:restore_policy",
    "memguard": "workers.agent.knobs.memguard:restore_limits",
    "cgroup": "workers.agent.realtime.cgroup:remove_group",
    "cpuset": "workers.agent.realtime.cgroup:disable_cpuset",
    "partition": "workers.agent.realtime.partition:remove_partition",
    "kernel module": "workers.agent.kernel.device:close_devices",
    "sysctl": "workers.agent.realtime.sysctls:restore_sysctl",
}


class Journal:
    """One file an entry, undone newest first."""

    def __init__(self, state: Path) -> None:
        self.state = state
        self._boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        self._count = 0

    def record(self, kind: str, subject: str, *, outlives_reboot: bool = False, **arguments: Any) -> Path:
        self._count += 1
        path, draft = self.state / f"undo-{self._count:012d}.json", self.state / "draft"
        boot = None if outlives_reboot else self._boot
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            json.dump({"version": VERSION, "boot": boot, "kind": kind, "subject": subject, "with": arguments}, file)
            if outlives_reboot:
                file.flush()
                os.fsync(file)
        draft.replace(path)
        return path

    def remember_file(self, path: Path, text: str | None = None) -> Path:
        """Have a kernel file's present content, or `text`, written back."""
        return self.record("file", str(path), path=str(path), text=path.read_text() if text is None else text)

    def forget(self, entry: Path) -> None:
        entry.unlink()

    def undo_one(self, entry: Path) -> None:
        self._undo_entry(entry)
        self.forget(entry)

    def entries(self) -> list[Path]:
        return sorted(self.state.glob("undo-*.json"))

    def undo(self) -> list[str]:
        """Undo all that can be undone. An entry that fails stays for the next try."""
        undone, failures = [], []
        for path in reversed(self.entries()):
            try:
                undone += self._undo_entry(path)
                path.unlink()
            except (Fault, OSError) as error:
                self._count = max(self._count, int(path.stem.split("-")[1]))
                failures.append(f"{error} (to give this up, delete {path})")
        if failures:
            details = "\n  ".join(failures)
            raise Fault(
                f"the host is not fully restored. Put this right, then run `genprof hosts restore`:\n  {details}"
            )
        return undone

    def _undo_entry(self, path: Path) -> list[str]:
        text = path.read_text(errors="replace")
        # A power cut can empty an entry that was not synced, and those do not outlive a reboot.
        if not text.strip("\0"):
            return []
        try:
            entry = json.loads(text)
            is_newer = entry["version"] > VERSION or entry["kind"] not in UNDO
        except (ValueError, KeyError, TypeError):
            raise Fault("a journal entry is damaged") from None
        if is_newer:
            raise Fault("a newer genprof wrote this journal entry; restore the host with that version")
        if entry["boot"] not in (None, self._boot):
            return []
        # Earlier versions journalled resctrl's schemata as a file, to be written back whole.
        is_schemata = entry["kind"] == "file" and Path(entry["with"]["path"]).name == "schemata"
        module, function = UNDO["schemata" if is_schemata else entry["kind"]].split(":")
        getattr(importlib.import_module(module), function)(**entry["with"])
        return [entry["subject"]]
