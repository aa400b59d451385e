"""Hashes of the files that a benchmark is made of, so that the driver notices a rebuild."""

from __future__ import annotations

import hashlib
import itertools
import os
import re
import shlex
import stat
import time
from contextlib import contextmanager, suppress
from typing import Any, Iterator, NamedTuple, Tuple

from workers.agent.account import expand_home
from workers.agent.faults import Lacking, PassingFault
from workers.agent.launch import Program, find_executable
from workers.agent.lifeline import Lifeline

# A check leaves larger files to the first run, so that it stays quick.
LARGEST_IN_CHECK = 1 << 30
# The limit for one folder of a benchmark's `files`, since each file is checked before and after every run.
MOST_FILES = 10_000
# Programs that start another, which they may find on the PATH.
_LAUNCHERS = {"sh", "bash", "dash", "zsh", "env", "taskset", "numactl", "nice", "chrt", "time", "timeout", "stdbuf"}
_KERNEL_FILES = ("/proc/", "/sys/", "/dev/")
_CHUNK_BYTES = 1 << 20
# A file's times are coarse, so one that was written this recently can change again and keep the same times.
_FRESH_SECONDS = 2


class _Status(NamedTuple):
    path: str
    inode: int
    size: int
    modified: int
    changed: int


# The status of a file, or of each file in a folder. Empty where there is none.
_Stamp = Tuple[_Status, ...]


class _File(NamedTuple):
    path: str
    # Whether the campaign says that it is read. One that the command merely names may be an output.
    declared: bool


class Builds:
    """A file is read again only when its size, times or inode have changed."""

    def __init__(self, benchmarks: dict[str, Any], knobs: dict[str, Any], lifeline: Lifeline) -> None:
        self._benchmarks, self._lifeline = benchmarks, lifeline
        commands = [knob[key] for knob in knobs.values() for key in ("apply", "restore", "read")]
        self._named_by_knobs = {_locate(word, ".") for command in commands for word in _words(command[1:])}
        self._written_by_knob: dict[str, set[str]] = {}
        self._files: dict[str, dict[str, _File]] = {}
        self._hashes: dict[_Status, str] = {}
        # The hash of each file that the benchmark's last run left alone, by benchmark and name.
        self._inputs: dict[str, dict[str, str]] = {}
        self._outputs: set[str] = set()

    def survey(self, benchmark: str) -> dict[str, str]:
        """The hashes by name. Without a run, outputs cannot be told from inputs."""
        files = self._watched(benchmark)
        stamps = {name: _stamp(file) for name, file in files.items()}
        small = [name for name, stamp in stamps.items() if stamp and sum(s.size for s in stamp) <= LARGEST_IN_CHECK]
        return {name: self._hash(files[name], stamps[name]) for name in small}

    @contextmanager
    def applying(self, axis: str) -> Iterator[None]:
        """What changes while a knob's command runs is the level in another form, and no part of a build."""
        files = {file for benchmark in self._benchmarks for file in self._files_of(benchmark).values()}
        before = {file: _stamp(file) for file in files}
        unsure = {file.path for file in files if _is_fresh(before[file])} & self._written_by_knob.get(axis, set())
        yield
        self._written_by_knob[axis] = unsure | {file.path for file in files if _stamp(file) != before[file]}

    @contextmanager
    def running(self, benchmark: str) -> Iterator[dict[str, str]]:
        """Yields the hashes of the run within, which are complete once it has ended."""
        # The PATH may lead to another executable by now.
        self._files.pop(benchmark, None)
        files, inputs = self._watched(benchmark), self._inputs.pop(benchmark, {})
        before = {name: _stamp(file) for name, file in files.items()}
        known = [name for name, file in files.items() if before[name] and (file.declared or name in inputs)]
        build = {name: self._hash(files[name], before[name]) for name in known}
        unsure = {name for name, file in files.items() if file.path in self._outputs and _is_fresh(before[name])}
        yield build
        executable, untouched = self._benchmarks[benchmark]["command"][0], {}
        for name, file in files.items():
            after = _stamp(file)
            if after and after == before[name] and name not in unsure:
                untouched[name] = build[name] = build.get(name) or self._hash(file, after)
            elif name not in build:
                self._outputs.update(status.path for status in after)
            elif (name == executable or name in inputs) and self._hash(file, after) != build[name]:
                raise PassingFault(f"{name}, a file of {benchmark!r}, changed during the run")
        self._inputs[benchmark] = untouched

    def _watched(self, benchmark: str) -> dict[str, _File]:
        executable = self._benchmarks[benchmark]["command"][0]
        written = {path for paths in self._written_by_knob.values() for path in paths}
        return {
            name: file
            for name, file in self._files_of(benchmark).items()
            if file.path not in self._named_by_knobs and (name == executable or file.path not in written)
        }

    def _files_of(self, benchmark: str) -> dict[str, _File]:
        if benchmark not in self._files:
            self._files[benchmark] = _find_files(self._benchmarks[benchmark])
        return self._files[benchmark]

    def _hash(self, file: _File, stamp: _Stamp) -> str:
        if len(stamp) == 1 and stamp[0].path == file.path:
            return self._hash_content(stamp[0])
        listing = "".join(f"{self._hash_content(each)}  {os.path.relpath(each.path, file.path)}\0" for each in stamp)
        return hashlib.sha256(os.fsencode(listing)).hexdigest()

    def _hash_content(self, status: _Status) -> str:
        if status in self._hashes:
            return self._hashes[status]
        content, is_fresh = hashlib.sha256(), _is_fresh((status,))
        try:
            with open(status.path, "rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    content.update(chunk)
                    self._lifeline.wait(0)
        except OSError:
            # A program may be executable and not readable.
            return f"unreadable, {status.size} bytes"
        if not is_fresh:
            self._hashes[status] = content.hexdigest()
        return content.hexdigest()


def require_hashable(program: Program, name: str) -> None:
    """Raise `Lacking` unless this entry of a benchmark's `files` can be read."""
    path = _locate(name, program.directory)
    if not os.access(path, os.R_OK):
        raise Lacking(f"cannot read {path}", "Copy it there, or correct the benchmark's `files`.")
    if len(_files_in(path)) > MOST_FILES:
        raise Lacking(f"{path} holds over {MOST_FILES:,} files", "List smaller folders in the benchmark's `files`.")


def _files_in(path: str) -> list[str]:
    found = (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)
    return list(itertools.islice(found, MOST_FILES + 1))


def _find_files(benchmark: dict[str, Any]) -> dict[str, _File]:
    """By the name that the campaign gives them, which is the same on every host. They need not exist."""
    program = Program(benchmark)
    first, *arguments = program.arguments
    files = {first: _File(os.path.abspath(program.executable), True)} if program.executable else {}
    for name in filter(None, [benchmark["input"], *benchmark["files"]]):
        files.setdefault(name, _File(_locate(name, program.directory), True))
    for word in _words(arguments):
        path = _locate(word, program.directory)
        if os.path.basename(first) in _LAUNCHERS and not os.path.exists(path):
            path = find_executable(word, program.directory, program.environment) or path
        files.setdefault(word, _File(path, False))
    return files


def _words(arguments: list[str]) -> Iterator[str]:
    """Whatever may be a file's name: an argument, the value of an option, or a word of a shell script."""
    for argument in arguments:
        words = [argument, *re.split(r"""[\s'"`;&|<>()=,]+""", argument)]
        with suppress(ValueError):
            words += shlex.split(argument)
        words += [word[2:] for word in words if re.match(r"-[a-zA-Z].*[./]", word)]
        yield from (word for word in words if word and "\0" not in word)


def _locate(name: str, directory: str) -> str:
    return os.path.abspath(os.path.join(directory, expand_home(name)))


def _stamp(file: _File) -> _Stamp:
    paths = [file.path]
    if file.declared and os.path.isdir(file.path):
        paths = sorted(_files_in(file.path))
    return tuple(filter(None, map(_status, paths)))


def _is_fresh(stamp: _Stamp) -> bool:
    return any(abs(time.time() - status.changed / 1e9) < _FRESH_SECONDS for status in stamp)


def _status(path: str) -> _Status | None:
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(found.st_mode) or (path.startswith(_KERNEL_FILES) and not path.startswith("/dev/shm/")):
        return None
    return _Status(path, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
