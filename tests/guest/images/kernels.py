"""The guests' kernels: Debian's own PREEMPT_RT builds, and a build of Debian's source with a Xeon's registers faked."""

import lzma
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.guest.images.cache import cached
from tests.guest.images.debian import Archive, require

SERIES = "6.12"
XEON = Path(__file__).with_name("xeon")
# In the order of loading. Those that a kernel has built in are passed over.
DRIVERS = (
    *("virtio_ring", "virtio", "virtio_pci_legacy_dev", "virtio_pci_modern_dev", "virtio_pci"),
    *("failover", "net_failover", "virtio_net", "virtio-rng"),
)


@dataclass(frozen=True)
class Kernel:
    folder: Path

    @property
    def image(self):
        return self.folder / "vmlinuz"

    @property
    def release(self):
        """What `uname -r` prints. Debian's headers are in the package linux-headers-RELEASE."""
        return (self.folder / "release").read_text().strip()

    @property
    def drivers(self):
        return [path for name in DRIVERS if (path := self.folder / f"{name}.ko").exists()]

    @property
    def headers(self):
        """For the Xeon's kernel only: `make -C HEADERS M=FOLDER` builds a module."""
        return self.folder / "headers"


def debian_kernel(architecture, series=SERIES):
    """`series` may also be "6.1". That is Debian 12's own kernel, whose package has no number in its name."""
    name = f"linux-image-rt-{architecture}" if series == "6.1" else f"linux-image-{series}-rt-{architecture}"

    def build(folder, scratch):
        archive = Archive(architecture, scratch)
        tree = archive.unpack([archive.dependency(name, r"linux-image-\S+")], scratch / "tree")
        (image,) = tree.glob("boot/vmlinuz-*")
        shutil.copy(image, folder / "vmlinuz")
        (folder / "release").write_text(image.name.removeprefix("vmlinuz-"))
        for path in tree.rglob("*.ko*"):
            if (driver := path.name.partition(".")[0]) in DRIVERS:
                data = path.read_bytes()
                (folder / f"{driver}.ko").write_bytes(lzma.decompress(data) if path.suffix == ".xz" else data)

    return Kernel(cached(name, DRIVERS, build))


def xeon_kernel():
    recipe = [SERIES, *_xeon_options(), *((XEON / name).read_text() for name in ("emulated_xeon.c", "hooks.patch"))]
    return Kernel(cached("linux-xeon", recipe, _build_xeon))


def _xeon_options():
    lines = [line for line in (XEON / "options").read_text().splitlines() if not line.startswith("#")]
    return [f"CONFIG_{word}" if "=" in word else f"CONFIG_{word}=y" for line in lines for word in line.split()]


def _build_xeon(folder, scratch):
    require(gcc="gcc", make="make", flex="flex", bison="bison", bc="bc", lz4="lz4", patch="patch", xz="xz-utils")
    name = f"linux-source-{SERIES}"
    package = Archive("amd64", scratch).unpack([name], scratch / "package")
    subprocess.run(["tar", "-xf", package / f"usr/src/{name}.tar.xz"], cwd=scratch, check=True)
    source = scratch / name
    subprocess.run(["patch", "--quiet", "-p1", "--input", XEON / "hooks.patch"], cwd=source, check=True)
    shutil.copy(XEON / "emulated_xeon.c", source / "arch/x86/kernel/cpu")
    (source / "wanted").write_text("\n".join(_xeon_options()) + "\n")
    _make(source, "KCONFIG_ALLCONFIG=wanted", "allnoconfig")
    refused = set(_xeon_options()) - set((source / ".config").read_text().splitlines())
    assert not refused, f"the kernel's configuration refused {sorted(refused)}"
    _make(source, f"-j{len(os.sched_getaffinity(0))}", "bzImage", "modules")
    _keep_xeon(folder, source)


def _keep_xeon(folder, source):
    shutil.copy(source / "arch/x86/boot/bzImage", folder / "vmlinuz")
    shutil.copy(source / "include/config/kernel.release", folder / "release")
    _make(source, "run-command", f"KBUILD_RUN_COMMAND=scripts/package/install-extmod-build {folder}/headers")
    shutil.copy(source / ".config", folder / "headers")


def _make(source, *words):
    # Under `make test-rt`, the outer make's flags and variables would reach this one.
    alone = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
    subprocess.run(["make", "--silent", *words], cwd=source, env=alone, check=True)
