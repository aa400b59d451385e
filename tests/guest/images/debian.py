"""Debian's packages, for any architecture. They are unpacked, never installed."""

import os
import re
import shutil
import subprocess

import pytest


def require(**packages):
    """Stops the test unless each program is there. The keywords are programs, and their values are packages."""
    if missing := [package for program, package in packages.items() if not shutil.which(program)]:
        pytest.fail(f"the guests are built on Debian 12, and need: apt-get install {' '.join(missing)}", pytrace=False)


class Archive:
    """The packages of one architecture, such as "arm64". All of apt's state is kept in `scratch`."""

    def __init__(self, architecture, scratch):
        require(**{"apt-get": "apt", "dpkg-deb": "dpkg"})
        self._state = scratch / f"apt-{architecture}"
        self._downloads = self._state / "archives"
        (self._downloads / "partial").mkdir(parents=True)
        (self._state / "status").touch()
        self._options = {
            "APT::Architecture": architecture,
            "APT::Architectures": architecture,
            "APT::Install-Recommends": "false",
            "Dir::Cache": self._state,
            "Dir::State::status": self._state / "status",
            "Debug::NoLocking": "true",
        }
        if architecture != subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip():
            (self._state / "lists/partial").mkdir(parents=True)
            self._options["Dir::State::lists"] = self._state / "lists"
            # A source that is not Debian's may lack the architecture. What matters shows in the download.
            self._apt("apt-get", "update", check=False)

    def dependency(self, package, pattern):
        """The name of the package that `package` depends on and that matches `pattern`."""
        return re.search(rf"Depends: ({pattern})", self._apt("apt-cache", "depends", package))[1]

    def unpack(self, packages, folder, dependencies=False):
        """Unpacks the packages into one tree, and returns it."""
        self._apt("apt-get", *(["install", "--download-only", "--yes"] if dependencies else ["download"]), *packages)
        for package in sorted(self._downloads.glob("*.deb")):
            subprocess.run(["dpkg-deb", "--extract", package, folder], check=True)
            package.unlink()
        return folder

    def _apt(self, program, *words, check=True):
        command = [program, *(f"-o{name}={value}" for name, value in self._options.items()), *words]
        plain = os.environ | {"LC_ALL": "C"}
        done = subprocess.run(command, cwd=self._downloads, env=plain, capture_output=True, text=True)
        if check and done.returncode:
            remedy = "The guests need bookworm and bookworm-security among apt's sources, and apt-get update"
            pytest.fail(f"{program} {' '.join(words)} failed. {remedy}.\n{done.stderr}", pytrace=False)
        return done.stdout
