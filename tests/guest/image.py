"""Debian's PREEMPT_RT kernel, and a root file system in memory made of this machine's busybox, sshd and Python."""

import lzma
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

KERNEL_PACKAGE = "linux-image-6.12-rt-amd64"
PYTHON = "/usr/bin/python3"
_PACKAGES = {
    "qemu-system-x86_64": "qemu-system-x86",
    "busybox": "busybox-static",
    "cpio": "cpio",
    "sshd": "openssh-server",
    "ssh": "openssh-client",
    PYTHON: "python3",
    "apt-get": "apt",
}
_INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc none /proc
mount -t sysfs none /sys
mount -t devtmpfs none /dev
mount -t cgroup2 none /sys/fs/cgroup
insmod /e1000.ko
ifconfig eth0 10.0.2.15 up
chmod 755 /
exec /bin/busybox init
"""
_SSHD_CONFIG = """HostKey /etc/host_key
AuthorizedKeysFile /etc/authorized_keys
PasswordAuthentication no
StrictModes no
UsePAM no
KexAlgorithms curve25519-sha256@libssh.org
"""


def find_programs():
    found = {name: shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") for name in _PACKAGES}
    if missing := [_PACKAGES[name] for name, path in found.items() if path is None]:
        pytest.fail(f"the guest is built on Debian 12, and needs: apt-get install {' '.join(missing)}", pytrace=False)
    return found


def fetch_kernel():
    """A folder with the kernel and its network driver. The package is unpacked, never installed."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "genprof", KERNEL_PACKAGE)
    if cache.is_dir():
        return cache
    depends = subprocess.run(["apt-cache", "depends", KERNEL_PACKAGE], capture_output=True, text=True).stdout
    package = re.search(r"linux-image-6\.12\.\S+", depends)
    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent) as name:
        scratch = Path(name)
        if not package or subprocess.run(["apt-get", "download", package[0]], cwd=scratch).returncode:
            pytest.fail(f"cannot download {KERNEL_PACKAGE} of bookworm-security: run apt-get update", pytrace=False)
        subprocess.run(["dpkg-deb", "-x", next(scratch.glob("*.deb")), scratch / "all"], check=True)
        kept = scratch / "kept"
        kept.mkdir()
        shutil.copy(next(scratch.glob("all/boot/vmlinuz-*")), kept / "vmlinuz")
        (kept / "e1000.ko").write_bytes(lzma.decompress(next(scratch.rglob("e1000.ko.xz")).read_bytes()))
        kept.rename(cache)
    return cache


def build_initramfs(folder, programs, kernel, host_key, authorized_keys):
    root = folder / "root"
    for name in ("bin", "dev", "etc", "proc", "root", "run/sshd", "sys", "tmp", "var/lib"):
        (root / name).mkdir(parents=True, mode=0o755)
    ask = "import sysconfig; print(sysconfig.get_path('stdlib'))"
    library = Path(subprocess.check_output([PYTHON, "-I", "-c", ask], text=True).strip())
    unneeded = shutil.ignore_patterns("test", "config-*", "idlelib", "lib2to3", "pydoc_data", "*-packages")
    shutil.copytree(library, root / library.relative_to("/"), ignore=unneeded, ignore_dangling_symlinks=True)
    binaries = [PYTHON, programs["sshd"], *Path("/usr/lib/openssh").glob("sshd-*")]
    linked = [*binaries, programs["busybox"], *library.glob("lib-dynload/_ctypes.*")]
    libraries = re.findall(r"\s(/\S+) \(0x", subprocess.run(["ldd", *linked], capture_output=True, text=True).stdout)
    # glibc loads libgcc_s only when a thread ends, so ldd does not list it.
    libraries += [gcc for path in libraries if (gcc := Path(path).with_name("libgcc_s.so.1")).exists()]
    copies = {str(path): path for path in [*binaries, *libraries]}
    copies |= {"/bin/busybox": programs["busybox"], "/e1000.ko": kernel / "e1000.ko", "/etc/host_key": host_key}
    for target, source in copies.items():
        (root / target[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, root / target[1:])
    texts = {
        "init": _INIT,
        "etc/inittab": f"::respawn:{programs['sshd']} -D -e -f /etc/sshd_config\n",
        "etc/sshd_config": _SSHD_CONFIG,
        "etc/authorized_keys": authorized_keys,
        "etc/passwd": "root:*:0:0::/root:/bin/sh\nsshd:*:100:100::/run/sshd:/bin/false\n",
        "etc/group": "root:*:0:\n",
    }
    for name, text in texts.items():
        (root / name).write_text(text)
    (root / "init").chmod(0o755)
    names = "\0".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    with (folder / "initramfs").open("wb") as archive:
        pack = ["cpio", "--create", "--null", "--quiet", "--format=newc", "--owner=0:0"]
        subprocess.run(pack, input=names.encode(), stdout=archive, cwd=root, check=True)
    shutil.rmtree(root)
    return folder / "initramfs"
