"""A key for the code that computes a campaign's files."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

# All that a Ray task can run. The key is coarse on purpose: computing again costs minutes, a stale model costs trust.
_PACKAGES = ("genprof", "experiments", "workers.tasks")


@cache
def source_digest() -> str:
    """Changes with any edit of the computing packages, and is the same wherever they are installed."""
    content = hashlib.sha256()
    for package in _PACKAGES:
        root = Path(str(files(package)))
        for path in sorted(root.rglob("[!.]*.py")):
            content.update(f"{package}/{path.relative_to(root)}\0".encode())
            content.update(path.read_bytes())
    return content.hexdigest()[:12]
