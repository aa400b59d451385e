"""Starting Ray only when a unit or a host needs it. That takes seconds, and a finished campaign may need neither."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from orchestrator.cluster.startup import ray_cluster

# The start that is still to be made, if any. A process has one Ray, so this belongs to the process too.
_pending: list[Callable[[], None]] = []


@contextmanager
def ray_on_demand(log: Path, started: Callable[[], None]) -> Iterator[None]:
    """Within this, the first `require_ray` enters `ray_cluster` and then calls `started`."""
    with ExitStack() as stack:

        def start() -> None:
            stack.enter_context(ray_cluster(log))
            started()

        _pending.append(start)
        try:
            yield
        finally:
            _pending.clear()


def require_ray() -> None:
    """Call before any use of Ray, which would otherwise start a cluster with its own defaults."""
    if _pending:
        _pending.pop()()
