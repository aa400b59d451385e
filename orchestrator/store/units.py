"""Units of computing: each yields one file of the campaign folder."""

from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.campaign.keys import digest
from workers.tasks.source import source_digest


@dataclass(frozen=True)
class Unit:
    """Work that is done again only when its inputs, or the code that computes it, have changed.

    `name` is the file, and `key` is made from the inputs. `function` is a module-level function in `workers.tasks`
    that returns the file's bytes. `about` starts the unit's warnings and errors.
    """

    name: str
    key: str
    about: str
    function: Callable[..., bytes]
    arguments: tuple[object, ...]
    # For decisions on what to measure: an upgrade must not send the hosts to other contexts halfway through.
    outlives_code: bool = False

    @property
    def stored_key(self) -> str:
        """The key under which the folder keeps the file."""
        return self.key if self.outlives_code else digest(self.key, source_digest())
