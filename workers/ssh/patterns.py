"""OpenSSH's patterns: `*`, `?`, and a leading `!` that excludes."""

import re
from collections.abc import Iterable


def matches(patterns: Iterable[str], name: str) -> bool:
    matching = [
        pattern
        for pattern in patterns
        if re.fullmatch(re.escape(pattern.removeprefix("!")).replace(r"\*", ".*").replace(r"\?", "."), name)
    ]
    return bool(matching) and not any(pattern.startswith("!") for pattern in matching)
