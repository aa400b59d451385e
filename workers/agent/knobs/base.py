"""The interface of every knob."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Mapping, Sequence


class Knob(ABC):
    """Sets one axis on a fixed list of cores. The order of use is probe, prepare, then apply and read_back."""

    # Whether other software on the host may change the setting, so that it is read again after each run.
    shared_with_system = True

    def __init__(self, cores: Sequence[int]) -> None:
        self.cores = list(cores)
        # What was last written where. `apply` skips what is already there.
        self.written: dict[Any, Any] = {}

    @abstractmethod
    def probe(self, levels: Sequence[float]) -> str:
        """Describe what the host offers, or raise `Lacking` if it cannot set all these levels. Changes nothing."""

    def cautions(self, levels: Sequence[float]) -> list[tuple[str, str]]:
        """What may spoil measurements although the probe passed, each with its remedy."""
        return []

    def platform(self) -> dict[str, str]:
        """After a probe: what makes a level mean something else here than on the usual host with this knob.

        Stored runs are found by their platform, so the usual host must go on answering with nothing.
        """
        return {}

    def fingerprint(self) -> dict[str, str]:
        """After a probe: how the knob is set up. It is recorded, and a change is reported."""
        return {}

    @abstractmethod
    def prepare(self) -> None:
        """Journal the present settings, then take control."""

    @abstractmethod
    def apply(self, levels: Mapping[int, float]) -> None:
        """Set a level for each of the cores, with as few writes as possible and no reads."""

    def settle(self) -> None:
        """Before a measured run, clear away what earlier levels have left. Too slow for a running taskset."""
        return

    @abstractmethod
    def read_back(self) -> dict[int, dict[str, Any]]:
        """What each core really has, with its `level`. Raises `Fault` if that is not what was written."""
