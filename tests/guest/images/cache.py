"""What has been built for the guests, kept under ~/.cache/genprof."""

import fcntl
import hashlib
import os
import sys
import tempfile
from pathlib import Path


def cached(name, recipe, build):
    """The folder that `build(folder, scratch)` filled. It is built again only when the texts of `recipe` change."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "genprof")
    folder = cache / f"{name}-{hashlib.sha256(repr(list(recipe)).encode()).hexdigest()[:12]}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            print(f"building {folder}", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=cache) as temporary:
                result, scratch = Path(temporary, "result"), Path(temporary, "scratch")
                result.mkdir()
                scratch.mkdir()
                build(result, scratch)
                result.rename(folder)
    return folder
