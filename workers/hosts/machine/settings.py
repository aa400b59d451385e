"""The `[[hosts]]` tables of real machines. They hold paths to keys, never keys."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from workers.settings import HostPath, HostSettings, LocalPath, Name, Settings, Word
from workers.ssh.address import parse_address

KnobKind = Literal["command", "resctrl", "memguard", "regulator", "mba", "cpufreq"]

USUAL_KINDS: dict[str, KnobKind] = {"cache": "resctrl", "bandwidth": "memguard", "frequency": "cpufreq"}
# The paper divides 1.4 GB/s into 20 shares.
SHARE_MEGABYTES = 72.0


def _address(text: str) -> str:
    parse_address(text)
    return text


def _no_key_material(path: object) -> object:
    if isinstance(path, str) and ("\n" in path or "PRIVATE KEY" in path):
        raise ValueError("this must be the path of a key file, not the key itself.")
    return path


class KnobSettings(Settings):
    """How one axis is set."""

    kind: KnobKind | None = Field(
        default=None, description="The mechanism. By default `command` if `apply` is given, else by the axis's name."
    )
    unit: float | None = Field(
        default=None, gt=0, description="One level in ways (1), MB/s (72), MBA percent (1) or GHz (1)."
    )
    event: Name | None = Field(default=None, description="The perf event that a regulator budgets (llc_misses).")
    period: float | None = Field(
        default=None, ge=0.0001, le=0.1, description="Seconds between the refills of a regulator's budget (0.001)."
    )
    apply: list[Word] = Field(
        default=[], description="The command that sets a level; {value} and {core} are filled in."
    )
    restore: list[Word] = Field(default=[], description="The command that puts the host back.")
    read: list[Word] = Field(default=[], description="A command that prints the level in force, to confirm it.")
    timeout: float = Field(default=60, gt=0, description="Seconds that each of these commands may take.")

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.kind != "regulator" and (self.event or self.period):
            raise ValueError('only a knob of kind = "regulator" has an `event` and a `period`. Remove them.')
        if self.kind == "command" or self.apply or self.restore or self.read:
            if self.kind not in (None, "command") or self.unit is not None:
                raise ValueError("a knob has either commands or a hardware `kind` and `unit`. Remove one of them.")
            if not any("{value}" in word for word in self.apply):
                raise ValueError('`apply` must pass the level on, as in apply = ["/path/set-level", "{value}"].')
            if any("{value}" in word for word in self.restore):
                raise ValueError("`restore` has no {value}. Write out the setting to go back to.")
        return self


class MachineSettings(HostSettings):
    core: int | None = Field(
        default=None, ge=0, description="The CPU that runs benchmarks. By default the last fast one."
    )
    taskset_cores: list[int] | None = Field(
        default=None, description="The CPUs that run tasksets. By default `core` and the highest others on its cache."
    )
    controller_core: int | None = Field(default=None, description="The DNA controller's CPU. By default the first.")
    allow_sysctls: bool = Field(default=False, description="Lift the kernel's limits on SCHED_DEADLINE during a run.")
    sudo: bool = Field(default=False, description="Start the agent through passwordless sudo.")
    python: HostPath | None = Field(default=None, description="The host's Python, 3.8 or newer.")
    knobs: dict[str, KnobSettings] = Field(default={}, description="How each axis is set.")
    events: dict[Name, Name] = Field(default={}, description="The perf event behind a counter, if not its name.")
    silence: float = Field(default=30, ge=2, le=3600, description="Seconds without a heartbeat that end a connection.")
    state_directory: HostPath | None = Field(default=None, description="Where the host keeps its lock and journal.")
    sysroot: HostPath = Field(default="/", description="The folder that holds the host's sys/ and proc/cpuinfo.")

    def knobs_of(self, axes: Iterable[str]) -> dict[str, KnobSettings]:
        """The knob of each axis that has one, with its kind and unit filled in."""
        knobs = {}
        for axis in axes:
            knob = self.knobs.get(axis, KnobSettings())
            kind = knob.kind or ("command" if knob.apply else USUAL_KINDS.get(axis.lower()))
            if kind:
                unit = knob.unit or (SHARE_MEGABYTES if kind in ("memguard", "regulator") else 1.0)
                knobs[axis] = knob.model_copy(update={"kind": kind, "unit": unit})
        return knobs


class LocalHostSettings(MachineSettings):
    kind: Literal["local"]
    directory: LocalPath = Field(
        default=".", validate_default=True, description="Where relative paths start. By default the campaign's folder."
    )
    _directory_as_written: str = "."

    @model_validator(mode="wrap")
    @classmethod
    def _remember_directory(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        host = validate(table)
        if isinstance(table, dict):
            host._directory_as_written = str(PurePath(table.get("directory", ".")))
        return host

    @property
    def directory_as_written(self) -> str:
        """Unlike `directory`, this stays the same when the campaign's folder moves, as in every `ray job submit`."""
        return self._directory_as_written


class SshHostSettings(MachineSettings):
    kind: Literal["ssh"]
    address: Annotated[str, AfterValidator(_address)] = Field(description="user@host:port, or an alias of ssh's.")
    key: Annotated[LocalPath, BeforeValidator(_no_key_material)] | None = Field(
        default=None, description="A private key file. By default those that ssh would try."
    )
    known_hosts: LocalPath | None = Field(default=None, description="The file of host keys. By default ssh's.")
    ssh_config: LocalPath | None = Field(default=None, description="Read this instead of ~/.ssh/config.")
    directory: HostPath | None = Field(default=None, description="Where relative paths start. By default the home.")
