"""What the hosts have failed at before, such as a context too small for its program."""

from orchestrator.store.folder import CampaignFolder

_FILE = "given-up.json"


class GivenUp:
    """A resumed campaign has only these left, and must not take their failing again for a broken host."""

    def __init__(self, folder: CampaignFolder) -> None:
        self._folder = folder
        self._names: set[str] = set(folder.read_json(_FILE, []))

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def add(self, name: str) -> None:
        self._names.add(name)
        self._folder.write_json(_FILE, sorted(self._names))

    def discard(self, name: str) -> None:
        if name in self._names:
            self._names.remove(name)
            self._folder.write_json(_FILE, sorted(self._names))
