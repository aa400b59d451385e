"""From a `[[hosts]]` table to the host that it describes."""

from typing import Annotated

from pydantic import Field

from workers.hosts.base import Host, Workload
from workers.hosts.machine.settings import LocalHostSettings, SshHostSettings
from workers.hosts.replay import ReplayHost, ReplayHostSettings
from workers.hosts.simulated import SimulatedHost, SimulatedHostSettings

AnyHostSettings = Annotated[
    SshHostSettings | LocalHostSettings | SimulatedHostSettings | ReplayHostSettings, Field(discriminator="kind")
]


def is_machine(settings: AnyHostSettings) -> bool:
    return settings.kind in ("ssh", "local")


def make_host(settings: AnyHostSettings, workload: Workload) -> Host:
    if isinstance(settings, SimulatedHostSettings):
        return SimulatedHost(settings, workload)
    if isinstance(settings, ReplayHostSettings):
        return ReplayHost(settings, workload)
    from workers.hosts.machine.host import MachineHost

    return MachineHost(settings, workload)
