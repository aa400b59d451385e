"""The first code that a host runs: it imports the uploaded modules from memory, so that no file is left there."""

from __future__ import annotations

import importlib
import json
import sys
import zlib
from importlib.machinery import ModuleSpec
from types import ModuleType


class UploadedModules:
    def __init__(self, sources: dict[str, str]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_package = f"{name}.__init__" in self._sources
        if not is_package and name not in self._sources:
            return None
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        source = self._sources[name if name in self._sources else f"{name}.__init__"]
        exec(compile(source, name, "exec", dont_inherit=True), vars(module))


def start() -> None:
    size = int(sys.stdin.buffer.readline())
    sys.meta_path.insert(0, UploadedModules(json.loads(zlib.decompress(sys.stdin.buffer.read(size)))))
    importlib.import_module("workers.agent.server").serve()


if __name__ == "__main__":
    start()
