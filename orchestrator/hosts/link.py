"""The driver's end of one host: its Ray actor, and the call in flight."""

import os
import time
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from genprof.errors import GenprofError
from orchestrator.cluster.memory import OUT_OF_MEMORY, ClusterMemoryError, is_out_of_memory
from orchestrator.cluster.on_demand import require_ray
from workers.actor import HostActor
from workers.hosts.base import Build, HostUnavailableError, Workload
from workers.hosts.kinds import AnyHostSettings
from workers.outcome import Outcome

# Where the driver's keys, SSH agent and programs are found. A private cluster's workers have another HOME.
_DRIVER_VARIABLES = ("HOME", "SSH_AUTH_SOCK", "PATH")
# An actor that Ray ends for memory within this time would only be ended again.
_SHORTEST_LIFE = 60


class HostLink:
    def __init__(self, settings: AnyHostSettings, workload: Workload) -> None:
        self.settings = settings
        self.name = settings.name
        # An earlier agent left its settings behind.
        self.found_changed = False
        # What the first check found: whether the host answered, and each benchmark's files.
        self.absent = False
        self.builds: dict[str, Build] = {}
        self._workload = workload
        self._actor: Any = None
        self._started = 0.0
        if self.has_no_node():
            raise GenprofError(
                f"host {self.name!r}: no Ray node has the resource {settings.node!r}. Start that node with "
                f"""--resources='{{"{settings.node}": 1}}', or drop the host's `node` key."""
            )

    def has_no_node(self) -> bool:
        """Ray would keep a call to its actor waiting for ever."""
        if not self.settings.node:
            return False
        require_ray()
        return self.settings.node not in ray.cluster_resources()

    @property
    def actor(self) -> Any:
        """The actor, started anew if it died. Ray's own restarts would repeat a call without opening the host."""
        if self._actor is None:
            self._actor, self._started = self._start(), time.monotonic()
        return self._actor

    def _start(self) -> Any:
        require_ray()
        if self.settings.node:
            options: dict[str, Any] = {"resources": {self.settings.node: 0.001}}
            environment = {}
        else:
            here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
            options = {"scheduling_strategy": here}
            environment = {name: os.environ[name] for name in _DRIVER_VARIABLES if name in os.environ}
        actor_class: Any = HostActor
        return actor_class.options(**options).remote(self.settings, self._workload, environment)

    def outcome_of(self, reference: "ray.ObjectRef") -> Outcome:
        """The result of a finished call. A dead actor counts as a passing fault of its host."""
        try:
            return ray.get(reference)
        except ray.exceptions.RayTaskError:
            raise
        except ray.exceptions.RayError as error:
            self.end()
            if not is_out_of_memory(error):
                return Outcome(error=HostUnavailableError("its Ray worker died"))
            if time.monotonic() - self._started < _SHORTEST_LIFE:
                raise ClusterMemoryError from None
            return Outcome(error=HostUnavailableError("its Ray worker was ended, as the Ray node ran out of memory"))

    def give_up(self) -> Outcome:
        """The result of a call to a host that `has_no_node`."""
        self.end()
        return Outcome(error=HostUnavailableError("its Ray node is gone"))

    def end(self) -> None:
        if self._actor is not None:
            ray.kill(self._actor)
            self._actor = None


def call_all(links: list[HostLink], action: str, seconds: float) -> dict[str, Outcome]:
    """Call one method of several hosts at once."""
    calls = {link.actor.call.remote(action): link for link in links}
    outcomes = {link.name: Outcome(error=HostUnavailableError(f"no answer within {seconds:.0f} s")) for link in links}
    deadline = time.monotonic() + seconds
    while calls and time.monotonic() < deadline:
        ready = ray.wait(list(calls), num_returns=len(calls), timeout=1)[0]
        for call, link in list(calls.items()):
            if call in ready:
                try:
                    outcomes[link.name] = calls.pop(call).outcome_of(call)
                except ClusterMemoryError:
                    # The other hosts' answers still count: they may be putting their settings back.
                    outcomes[link.name] = Outcome(error=HostUnavailableError(OUT_OF_MEMORY))
            elif link.has_no_node():
                outcomes[link.name] = calls.pop(call).give_up()
    return outcomes
