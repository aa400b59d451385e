"""The form user@host:port."""

import re
from typing import NamedTuple

_ADDRESS = re.compile(
    r"(?:(?P<user>[^\s:]+)@)?(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>\w[\w.+-]*))(?::(?P<port>[0-9]{1,5}))?"
)


class Address(NamedTuple):
    user: str | None
    host: str
    port: int | None


def parse_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text.removeprefix("ssh://"))
    if not match or not 0 < int(match["port"] or 22) < 65536:
        # The text is not repeated: it may hold a password.
        raise ValueError("this is no SSH address. Write an alias, host, user@host, user@host:22 or user@[::1]:22.")
    return Address(match["user"], match["ipv6"] or match["host"], int(match["port"]) if match["port"] else None)
