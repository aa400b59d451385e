"""The requests that /dev/genprof takes. This mirrors workers/kernel/interface.h."""

from __future__ import annotations

import errno
import fcntl
import os
import struct
from array import array
from typing import Mapping, NamedTuple, Sequence

from workers.agent.events import Event
from workers.agent.faults import Fault, PassingFault
from workers.agent.journal import Journal
from workers.agent.kernel.tables import PackedTables

PATH = "/dev/genprof"
MAX_CORES = 64
MAX_BUDGET = 1 << 40
SHORTEST_PERIOD, LONGEST_PERIOD = 0.0001, 0.1
TICK = 0.005
LOG_ROWS = 1 << 16
LOG_TIMES = 4

_EVENT_AND_CPUS = f"=IHH3QQ{MAX_CORES}I"
_WRITE, _READ = 1, 2
# In the order of their bits.
FAULTS = (
    "a CPU's counter was taken away",
    "the tables gave out more ways than the cache has",
    "the CPU refused a cache mask",
    "something else wrote a cache mask",
    "a CPU did not get the frequency that was decided",
    "the jobs had too many processes to follow",
    "the log of decisions overflowed",
)


class Request(NamedTuple):
    direction: int
    ordinal: int
    layout: struct.Struct

    @property
    def number(self) -> int:
        return self.direction << 30 | self.layout.size << 16 | ord("g") << 8 | self.ordinal


REGULATE = Request(_WRITE, 0xE0, struct.Struct(f"{_EVENT_AND_CPUS}Q"))
SET_BUDGETS = Request(_WRITE, 0xE1, struct.Struct(f"={MAX_CORES}Q"))
START_DNA = Request(_WRITE, 0xE2, struct.Struct(f"{_EVENT_AND_CPUS}Q10I5Q"))
ADD_JOB = Request(_WRITE, 0xE3, struct.Struct("=IIqQ"))
STATUS = Request(_READ, 0xE4, struct.Struct(f"=Q{4 * MAX_CORES}Q"))


class Usage(NamedTuple):
    """A regulated CPU's present budget, and its totals since the regulator started."""

    budget: int
    events: int
    overflows: int
    held_ns: int


class Refused(Fault):
    """The module turned a request down. `number` is the errno."""

    def __init__(self, what: str, number: int) -> None:
        super().__init__(f"the kernel module refused {what}: {os.strerror(number)}. `dmesg` on the host may say why")
        self.number = number


class Device:
    """While this is open the module works, and nobody else can open it. Closing it undoes all that the module did."""

    def __init__(self) -> None:
        try:
            self._descriptor = os.open(PATH, os.O_RDWR)
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise PassingFault(f"another program has {PATH} open; `fuser -v {PATH}` shows which") from None
            raise Fault(f"cannot open {PATH}: {error.strerror}") from None
        self._regulated: list[int] = []
        self._row_words = 0

    def regulate(self, event: Event, cpus: Sequence[int], period: float) -> None:
        """Start counting the event in user mode. A CPU has no limit until it is given a budget."""
        self._ask(REGULATE, f"to count {event.name}", *_event_and_cpus(event, "u", cpus), round(period * 1e9))
        self._regulated = list(cpus)

    def set_budgets(self, events: Mapping[int, int]) -> None:
        """Give each regulated CPU so many events a period."""
        self._ask(SET_BUDGETS, "the budgets", *_padded([events[cpu] for cpu in self._regulated]))

    def start_dna(
        self, tables: PackedTables, progress: Event, cpus: Sequence[int], tasks: int, log_rows: int = LOG_ROWS
    ) -> None:
        """If the contexts have budgets, the same CPUs must already be regulated."""
        counted = _event_and_cpus(progress, progress.modes or "uk", cpus)
        self._ask(START_DNA, "to start DNA", *counted, round(TICK * 1e9), tasks, log_rows, *tables.fields())
        self._row_words = LOG_TIMES + 3 * len(cpus)

    def add_job(self, task: int, program: int, pid: int, ready: float) -> None:
        self._ask(ADD_JOB, f"to follow process {pid}", task, program, pid, round(ready * 1e9))

    def read_log(self) -> list[list[int]]:
        """The rows that have been logged since the last call."""
        words, width = array("q"), self._row_words
        while chunk := os.read(self._descriptor, 256 * width * words.itemsize):
            words.frombytes(chunk)
        return [words[start : start + width].tolist() for start in range(0, len(words), width)]

    def usage(self) -> dict[int, Usage]:
        words = self._status()[1:]
        return {cpu: Usage(*words[4 * core : 4 * core + 4]) for core, cpu in enumerate(self._regulated)}

    def faults(self) -> list[str]:
        """What has gone wrong since the device was opened."""
        bits = self._status()[0]
        return [fault for bit, fault in enumerate(FAULTS) if bits >> bit & 1]

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1

    def _status(self) -> tuple[int, ...]:
        return self._ask(STATUS, "to report", *[0] * (1 + 4 * MAX_CORES))

    def _ask(self, request: Request, what: str, *values: int) -> tuple[int, ...]:
        buffer = bytearray(request.layout.pack(*values))
        try:
            fcntl.ioctl(self._descriptor, request.number, buffer)
        except OSError as error:
            raise Refused(what, error.errno or 0) from None
        return request.layout.unpack(buffer)


def _event_and_cpus(event: Event, modes: str, cpus: Sequence[int]) -> list[int]:
    return [event.type, "u" not in modes, "k" not in modes, *event.configs, len(cpus), *_padded(cpus)]


def _padded(values: Sequence[int]) -> list[int]:
    return [*values, *[0] * (MAX_CORES - len(values))]


_journaled: list[Device] = []


def open_device(journal: Journal) -> Device:
    """Open the device until the journal is undone."""
    journal.record("kernel module", "the kernel module's settings")
    _journaled.append(Device())
    return _journaled[-1]


def close_devices() -> None:
    """The journal's undo. If the process that opened the device has died, the kernel has closed it already."""
    while _journaled:
        _journaled.pop().close()
