"""The module, built for the guests' kernels. Debian's headers are unpacked into the cache, and never installed."""

import os
import subprocess

from tests.guest.images.cache import cached
from tests.guest.images.debian import Archive, require
from workers.kernel import module_sources

_COMPILERS = {"amd64": ("gcc-12", "gcc"), "arm64": ("aarch64-linux-gnu-gcc-12", "gcc-12-aarch64-linux-gnu")}


def debian_headers(package, architecture):
    """The folder for `make -C`. `package` holds the headers, or depends on the package that does."""

    def build(folder, scratch):
        archive, name = Archive(architecture, scratch), package
        if not name.removeprefix("linux-headers-")[0].isdigit():
            name = archive.dependency(name, r"linux-headers-\S+")
        common, tools = (archive.dependency(name, pattern) for pattern in (r"\S+-common-rt", r"linux-kbuild-\S+"))
        archive.unpack([name, common], folder)
        # The programs that a build runs must be this machine's, whatever the headers are for.
        (archive if architecture == "amd64" else Archive("amd64", scratch)).unpack([tools], folder)
        headers = folder / "usr/src" / name
        (headers / "Makefile").write_text(f"include $(realpath ../{common})/Makefile\n")
        # With this file, the build would describe the module's types, which needs pahole.
        (headers / "vmlinux").unlink(missing_ok=True)
        (folder / "headers").symlink_to(headers.relative_to(folder))

    return (cached(package, [architecture], build) / "headers").resolve()


def headers_of(machine):
    kernel = machine.kernel()
    return (
        kernel.headers if machine.is_xeon else debian_headers(f"linux-headers-{kernel.release}", machine.architecture)
    )


def build_module(headers, architecture="amd64", sources=None):
    """The bytes of genprof.ko. A warning fails the build."""
    sources = sources or module_sources()

    def build(folder, scratch):
        compiler, package = _COMPILERS[architecture]
        require(**{compiler: package}, make="make")
        for name, text in sources.items():
            (scratch / name).write_text(text)
        # Under `make test-rt`, the outer make's flags and variables would reach this one.
        alone = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
        options = [f"-j{len(os.sched_getaffinity(0))}", f"M={scratch}", "KCFLAGS=-Werror -g0"]
        done = subprocess.run(["make", "-s", "-C", headers, *options, "modules"], env=alone, capture_output=True)
        assert done.returncode == 0 and b"warning" not in done.stderr.lower(), done.stderr.decode()
        (scratch / "genprof.ko").rename(folder / "genprof.ko")

    return (cached("module", [str(headers), *sorted(sources.items())], build) / "genprof.ko").read_bytes()


def module_for(machine):
    return build_module(headers_of(machine), machine.architecture)
