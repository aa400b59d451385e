"""Recognising the working directory of a Ray job, which Ray deletes."""

from pathlib import Path


def is_thrown_away(path: Path) -> bool:
    return "runtime_resources" in path.resolve().parts
