"""Keys and file names made from a unit's inputs."""

import hashlib
import json
import re

from genprof.profiles import ProfileSet


def digest(*parts: object, length: int = 20) -> str:
    """A hexadecimal key that changes when any of the parts, which are JSON values, does."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:length]


def profiles_digest(profiles: ProfileSet) -> str:
    content = hashlib.sha256()
    for array in (profiles.contexts, profiles.runs, profiles.offsets, profiles.time, profiles.counts):
        content.update(array.tobytes())
    return digest(profiles.axes, profiles.counters, content.hexdigest())


def slug(name: str) -> str:
    """A harmless file name for any text. Plain names stay as they are, and different names never collide."""
    plain = re.sub(r"[^a-z0-9_-]+", "-", name.lower()).strip("-_")[:48]
    return name if plain == name else f"{plain or 'x'}.{digest(name, length=8)}"
