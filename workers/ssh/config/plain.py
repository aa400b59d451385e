"""Reading an SSH configuration where ssh is not installed. What only ssh can judge is refused."""

import getpass
import glob
import re
import shlex
from pathlib import Path

from workers.ssh.address import Address
from workers.ssh.config.home import ssh_home
from workers.ssh.config.openssh import Options
from workers.ssh.patterns import matches

MAX_DEPTH = 16
_SYSTEM_CONFIG = Path("/etc/ssh/ssh_config")
_USUAL_KEYS = ["~/.ssh/id_rsa", "~/.ssh/id_ecdsa", "~/.ssh/id_ed25519"]
_ADDED_UP = ("identityfile", "certificatefile")
_COMMANDS = ("proxycommand", "knownhostscommand", "localcommand", "remotecommand")
_INSTALL = "which only ssh itself can judge. Install openssh-client, or remove that setting"


def read_without_ssh(address: Address, config: str | None, usual_keys: bool) -> Options:
    """As `ask_ssh`. Raises OSError or ValueError."""
    given = {"user": address.user, "port": address.port}
    reader = _Reader(address.host, {name: [str(value)] for name, value in given.items() if value})
    folder = ssh_home() / ".ssh"
    if config:
        reader.read(Path(config), folder)
    for path in () if config else (folder / "config", _SYSTEM_CONFIG):
        if path.exists():
            reader.read(path, path.parent)
    if reader.options.get("canonicalizehostname", ["no"])[0].lower() not in ("no", "false"):
        raise ValueError(f"it sets CanonicalizeHostname, {_INSTALL}")
    defaults = {
        "port": ["22"],
        "identityfile": _USUAL_KEYS if usual_keys else [],
        "userknownhostsfile": ["~/.ssh/known_hosts", "~/.ssh/known_hosts2"],
        "globalknownhostsfile": ["/etc/ssh/ssh_known_hosts", "/etc/ssh/ssh_known_hosts2"],
    }
    return defaults | reader.options | {"hostname": [reader.host_name.lower()], "user": [reader.user]}


class _Reader:
    def __init__(self, alias: str, options: Options) -> None:
        self._alias, self.options = alias, options

    @property
    def host_name(self) -> str:
        name = self.options.get("hostname", ["%h"])[0]
        return re.sub("%([h%])", lambda token: self._alias if token[1] == "h" else "%", name)

    @property
    def user(self) -> str:
        return self.options["user"][0] if "user" in self.options else getpass.getuser()

    def read(self, path: Path, include_folder: Path, depth: int = 0) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"{path} includes itself")
        applies = True
        for number, line in enumerate(path.read_text(errors="replace").splitlines(), 1):
            if not (parts := re.match(r"\s*(\w+)\s*=?\s*(.*)", line)):
                continue
            name, text = parts[1].lower(), parts[2].strip()
            words = [text] if name in _COMMANDS else shlex.split(re.sub(r"(^|\s)#[^\"']*$", "", text))
            if not words:
                raise ValueError(f"{path}, line {number}: {parts[1]} has no value")
            if name == "host":
                applies = matches(words, self._alias)
            elif name == "match":
                applies = self._judge(words, f"{path}, line {number}")
            elif applies and name == "include":
                for pattern in words:
                    for included in sorted(glob.glob(str(include_folder / Path(pattern).expanduser()))):
                        self.read(Path(included), include_folder, depth + 1)
            elif applies:
                self._set(name, words)

    def _set(self, name: str, words: list[str]) -> None:
        """The first value of an option wins, and so does the first of the two kinds of proxy."""
        if name in _ADDED_UP:
            self.options[name] = list(dict.fromkeys([*self.options.get(name, ()), *words]))
        elif name == "proxycommand" and self.options.get("proxyjump", ["none"]) != ["none"]:
            return
        elif name != "proxyjump" or "proxycommand" not in self.options:
            self.options.setdefault(name, words)

    def _judge(self, words: list[str], place: str) -> bool:
        facts = {
            "host": self.host_name.lower(),
            "originalhost": self._alias.lower(),
            "user": self.user,
            "localuser": getpass.getuser(),
        }
        verdicts, rest = [], iter(words)
        for word in rest:
            criterion = word.lower().removeprefix("!")
            if criterion != "all" and criterion not in facts:
                raise ValueError(f"{place} has Match {criterion}, {_INSTALL}")
            patterns = "" if criterion == "all" else next(rest, "")
            patterns = patterns.lower() if criterion.endswith("host") else patterns
            holds = criterion == "all" or matches(patterns.split(","), facts[criterion])
            verdicts.append(holds != word.startswith("!"))
        return all(verdicts)
