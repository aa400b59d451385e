"""The interface that every kind of host offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Literal

from genprof.errors import GenprofError
from genprof.grid import Grid
from genprof.profiles import Profile
from workers.hosts.taskset_needs import TasksetNeeds
from workers.settings import BenchmarkSettings

Source = Literal["measured", "replayed", "simulated"]
# The SHA-256 of each of a benchmark's files, by the name that the campaign file gives it.
Build = dict[str, str]


class HostError(GenprofError):
    """A fault of the host that trying again will not cure."""

    exit_code = 3


class HostUnavailableError(HostError):
    """A fault that may pass, such as a lost connection. The host must be opened again."""


class RunFailedError(GenprofError):
    """The benchmark failed or timed out. The message ends with its stderr."""

    exit_code = 4


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What a campaign will ask of a host."""

    campaign: str
    grid: Grid
    benchmarks: tuple[BenchmarkSettings, ...]
    counters: tuple[str, ...]
    interval: float
    seed: int
    # Set when tasksets run on the hosts.
    tasksets: TasksetNeeds | None = None


@dataclass(frozen=True)
class Finding:
    """One line of a host's check. Only "missing" stops a campaign."""

    status: Literal["ok", "warning", "missing"]
    subject: str
    detail: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.detail.rstrip('.')}. {self.remedy}".strip()


@dataclass(frozen=True, kw_only=True)
class HostReport:
    """What a host is and offers. Hosts pool their runs only when their `platform` is equal.

    `builds` is by benchmark. It can list an output file that the command names, since only a run shows that the
    benchmark writes that file. The `build` in a run's record leaves outputs out.
    """

    platform: dict[str, str]
    fingerprint: dict[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    builds: dict[str, Build] = field(default_factory=dict)

    def require_complete(self) -> None:
        if missing := [str(finding) for finding in self.findings if finding.status == "missing"]:
            raise HostError("\n  ".join(missing))


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """One line of a host's verification. `axis` is set when the line says whether that axis has its effect.

    "undecided" means that the measurements allow neither of the other verdicts.
    """

    subject: str
    expected: str
    observed: str
    verdict: Literal["passed", "failed", "undecided"]
    axis: str | None = None
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: expected {self.expected}; observed {self.observed}. {self.remedy}".strip()


@dataclass(frozen=True)
class RunRequest:
    """One run of a benchmark. `context` follows the order of the grid's axes."""

    benchmark: str
    context: tuple[float, ...]
    run: int


@dataclass(frozen=True)
class RunResult:
    """A successful run. `record` holds JSON values: what was applied, multiplexing, exit status, the build."""

    profile: Profile
    record: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Host(ABC):
    """A machine, or a stand-in for one, that does one run at a time. Constructing it touches nothing."""

    @abstractmethod
    def check(self) -> HostReport:
        """Look at the host and change nothing."""

    def open(self) -> HostReport:
        """Check the host and take it for this campaign. May be called again after a fault."""
        return self.check()

    @abstractmethod
    def measure(self, request: RunRequest) -> RunResult:
        """Do one run on an open host."""

    def verify(self, thorough: bool = False) -> tuple[Evidence, ...]:
        """Measure, on an open host, whether each knob and counter works. A host without real knobs has no lines.

        The short form takes seconds, and the thorough one under two minutes.
        """
        return ()

    def rehearse(self, benchmark: BenchmarkSettings, seconds: float) -> None:
        """Prove that a benchmark, which takes so many seconds, can be a job of the workload's tasksets."""
        return

    def close(self) -> None:
        """Put the host back as it was found and release it."""
        return

    def restore(self) -> list[str]:
        """Undo what a killed agent left behind, and say what was undone."""
        return []

    def install(self) -> list[Finding]:
        """Build genprof's kernel module on the host, and load it until the next reboot."""
        return [Finding("ok", "kernel module", "this kind of host needs none")]
