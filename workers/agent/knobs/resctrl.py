"""The resctrl groups that the cache and MBA knobs share: one a core."""

from __future__ import annotations

import fcntl
import os
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Sequence

from workers.agent.faults import Fault, Lacking, PassingFault
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import (
    eventually,
    mismatch,
    parse_cpu_list,
    read,
    read_number,
    read_optional,
    require_writable,
    write,
)
from workers.agent.knobs import plain_resctrl
from workers.agent.schemata import parse_schemata

PREFIX = "genprof-cpu"
_NOT_GROUPS = ("info", "mon_groups", "mon_data")


class Resctrl:
    def __init__(self, hardware: Hardware, cores: Sequence[int], journal: Journal) -> None:
        self.hardware, self.cores, self._journal = hardware, list(cores), journal
        self.root = hardware.root / "sys/fs/resctrl"
        self.info = self.root / "info"
        # The group and the cache domain of each core, once prepared.
        self.groups: dict[int, Path] = {}
        self.domains: dict[int, int] = {}
        self._plain = False

    def require_mounted(self) -> None:
        if not self.root.is_dir():
            raise Lacking(
                "this CPU or kernel offers no resctrl",
                "It takes a CPU with cache allocation and CONFIG_X86_CPU_RESCTRL; boot a Skylake with rdt=l3cat.",
            )
        if not self.info.is_dir():
            raise Lacking("resctrl is not mounted", f"Run `mount -t resctrl resctrl {self.root}`.")

    def require_room(self) -> None:
        read(self.root / "schemata")
        require_writable(self.root / "schemata")
        for group in self.foreign_groups():
            # A process inherits its group, and that goes before the group of its CPU.
            if str(os.getpid()) in read_optional(group / "tasks").split():
                raise Lacking(
                    f"logins start in resctrl group {group.name}, whose settings would override the core's",
                    f"Write the pid of sshd, or of your shell, to {self.root}/tasks.",
                )
        classes, foreign = self._classes(), [group.name for group in self.foreign_groups()]
        if len(self.cores) > classes:
            raise Lacking(f"resctrl has {classes} classes, too few for {len(self.cores)} cores", "Use fewer cores.")
        needed, free = len(self._cores_with_group()), classes - 1 - len(foreign)
        if needed > free:
            raise Lacking(
                f"{needed} of resctrl's {classes} classes are needed, but the default group and "
                f"{', '.join(foreign)} leave {free}",
                f"Remove a group that is not in use: `rmdir {self.root}/{foreign[-1]}`.",
            )

    def require_no_reserved_ways(self, resources: Sequence[str]) -> None:
        """The cores and the default group cover the whole cache, and the kernel lets no mask overlap reserved ways."""
        domains = {self.hardware.cache_domain(core) for core in self.cores}
        for group in [self.root, *self.foreign_groups()]:
            mode = read_optional(group / "mode")
            name = "the default resctrl group" if group == self.root else f"resctrl group {group.name}"
            if mode == "exclusive":
                raise Lacking(
                    f"{name} is exclusive, so the kernel gives its ways to no other group",
                    f"Run `echo shareable > {group}/mode`" + ("." if group == self.root else f", or `rmdir {group}`."),
                )
            if mode == "pseudo-locked" and any(domains & set(self.read_schemata(group, each)) for each in resources):
                raise Lacking(
                    f"{name} is pseudo-locked, so the kernel gives its ways to no other group",
                    f"Run `rmdir {group}`, or choose a `core` on another cache.",
                )

    def mount_options(self) -> list[str]:
        mounts = (line.split() for line in read_optional(self.hardware.root / "proc/mounts").splitlines())
        return next((words[3].split(",") for words in mounts if len(words) > 3 and words[2] == "resctrl"), [])

    def foreign_groups(self) -> list[Path]:
        folders = sorted(path for path in self.root.iterdir() if path.is_dir())
        return [path for path in folders if path.name not in _NOT_GROUPS and not path.name.startswith(PREFIX)]

    def prepare(self) -> None:
        if self.groups:
            return
        self.domains = {core: self.hardware.cache_domain(core) for core in self.cores}
        with self._locked():
            self.require_room()
            self._remember_members()
            groups = {core: self._create_group(core) for core in self._cores_with_group()}
            for core in set(self.cores) - set(groups):
                members = read(self.root / "cpus_list")
                if core not in parse_cpu_list(members):
                    self._write(self.root / "cpus_list", f"{members},{core}".strip(","))
        self.groups = {core: groups.get(core, self.root) for core in self.cores}

    def _remember_members(self) -> None:
        for group in [self.root, *self.foreign_groups()]:
            if group == self.root or set(parse_cpu_list(read_optional(group / "cpus_list"))) & set(self.cores):
                # A change of a group's CPUs empties its monitoring groups, so these are restored after it.
                for members in sorted(group.glob("mon_groups/*/cpus_list")):
                    self._journal.remember_file(members)
                if group != self.root:
                    self._journal.remember_file(group / "cpus_list")

    def remember_default(self, resources: Sequence[str], cores: Sequence[int]) -> None:
        """Journal the default group's values of these resources in the domains of these cores, and no others."""
        path = self.root / "schemata"
        only = [(resource, domain) for resource in resources for domain in {self.domains[core] for core in cores}]
        self._journal.record("schemata", str(path), path=str(path), text=read(path), only=only)

    def write_schemata(self, group: Path, resources: Sequence[str], domain: int, value: str) -> None:
        put = plain_resctrl.merge_schemata if self._plain else self._write
        put(group / "schemata", "\n".join(f"{resource}:{domain}={value}" for resource in resources))

    def read_schemata(self, group: Path, resource: str) -> dict[int, str]:
        return parse_schemata(read_optional(group / "schemata")).get(resource, {})

    def require_membership(self) -> None:
        for core, group in self.groups.items():
            members = read(group / "cpus_list")
            if core not in parse_cpu_list(members):
                raise mismatch(group / "cpus_list", core, members or "nothing")

    def _classes(self) -> int:
        return min(map(read_number, list(self.info.glob("*/num_closids")) or [self.info / "L3/num_closids"]))

    def _cores_with_group(self) -> list[int]:
        # With as many cores as classes, as on the paper's Haswell, the last shares the default group.
        return self.cores[: self._classes() - 1]

    def _create_group(self, core: int) -> Path:
        group = self.root / f"{PREFIX}{core}"
        self._journal.record("directory", f"resctrl group {group}", path=str(group))
        try:
            group.mkdir(exist_ok=True)
        except OSError as error:
            raise Fault(f"cannot create {group}: {error.strerror}{self._explanation()}") from None
        if not (group / "schemata").exists():
            self._plain = True
            self._journal.record("plain group", f"the files of {group}", path=str(group))
            plain_resctrl.fill_group(group)
        self._write(group / "cpus_list", str(core))
        return group

    def _write(self, path: Path, text: str) -> None:
        try:
            write(path, text)
        except Fault as fault:
            raise Fault(f"{fault}{self._explanation()}") from None

    def _explanation(self) -> str:
        status = read_optional(self.info / "last_cmd_status", "ok")
        return "" if status == "ok" else f" (the kernel says: {status})"

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """The lock that the kernel's manual asks of every user of resctrl."""
        descriptor = os.open(self.root, os.O_RDONLY | os.O_DIRECTORY)

        def acquired() -> bool:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            return True

        try:
            if not eventually(acquired, 5):
                raise PassingFault(f"another program, such as pqos, keeps {self.root} locked")
            yield
        finally:
            os.close(descriptor)
