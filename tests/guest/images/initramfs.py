"""A root file system in memory, made of Debian's busybox, sshd and Python."""

import re
import shutil
import subprocess
from pathlib import Path

from tests.guest.images.cache import cached
from tests.guest.images.debian import Archive, require

_PACKAGES = ("busybox-static", "openssh-server", "python3", "libgcc-s1")
_LIBRARY = "usr/lib/python3.11"
_PROGRAMS = ("bin/busybox", "usr/sbin/sshd", "usr/bin/python3")
_INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc none /proc
mount -t sysfs none /sys
mount -t devtmpfs none /dev
mkdir /dev/pts
mount -t devpts none /dev/pts
mount -t cgroup2 none /sys/fs/cgroup
mount -t debugfs none /sys/kernel/debug
mount -t tracefs none /sys/kernel/tracing
for driver in /drivers/*.ko; do test -e $driver && insmod $driver; done
# Balancing the load at every tick keeps an idle CPU ticking, and ticks are dear under emulation.
echo Y > /sys/kernel/debug/sched/verbose
for file in /sys/kernel/debug/sched/domains/*/*/m??_interval; do test -e $file && echo 64 > $file; done
ifconfig eth0 10.0.2.15 up
chmod 755 /
exec /bin/busybox init
"""
_SSHD_CONFIG = """HostKey /etc/host_key
AuthorizedKeysFile /etc/authorized_keys
PasswordAuthentication no
StrictModes no
UsePAM no
LoginGraceTime 0
KexAlgorithms curve25519-sha256@libssh.org
"""
_TEXTS = {
    "init": _INIT,
    "etc/inittab": "::respawn:/usr/sbin/sshd -D -e -f /etc/sshd_config\n",
    "etc/sshd_config": _SSHD_CONFIG,
    "etc/passwd": "root:*:0:0::/root:/bin/sh\nsshd:*:100:100::/run/sshd:/bin/false\n",
    "etc/group": "root:*:0:\n",
}


def write_initramfs(path, architecture, files):
    """The cached system, followed by `files`, which maps each path in the guest to a file here."""
    shutil.copy(base_system(architecture), path)
    extra = path.with_name("extra")
    (extra / "etc").mkdir(parents=True)
    for target, text in _TEXTS.items():
        (extra / target).write_text(text)
    for target, source in files.items():
        _copy(source, extra / target)
    (extra / "init").chmod(0o755)
    _append_archive(extra, path)
    shutil.rmtree(extra)
    return path


def base_system(architecture):
    def build(folder, scratch):
        require(readelf="binutils")
        tree = Archive(architecture, scratch).unpack(_PACKAGES, scratch / "tree", dependencies=True)
        root = scratch / "root"
        for name in ("bin", "dev", "etc", "proc", "root", "run/sshd", "sys", "tmp", "var/lib"):
            (root / name).mkdir(parents=True, mode=0o755)
        _copy_python_library(tree, root)
        for program in _PROGRAMS:
            _copy(tree / program, root / program)
        # glibc loads libgcc_s only when a thread ends, so no program names it.
        _copy_libraries(
            tree, root, [*(tree / name for name in _PROGRAMS), *tree.rglob("_ctypes.*.so")], "libgcc_s.so.1"
        )
        _append_archive(root, folder / "initramfs")

    return cached(f"system-{architecture}", [*_PACKAGES, _LIBRARY, *_PROGRAMS], build) / "initramfs"


def _copy(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


def _copy_python_library(tree, root):
    unneeded = shutil.ignore_patterns("test", "config-*", "lib2to3", "pydoc_data", "sitecustomize.py", "_test*")
    shutil.copytree(tree / _LIBRARY, root / _LIBRARY, ignore=unneeded, symlinks=True)
    # Compiling is slow in a guest. Debian's own Python writes the same bytecode on every architecture.
    compile_all = ["/usr/bin/python3", "-I", "-m", "compileall", "-q", "--invalidation-mode=unchecked-hash"]
    subprocess.run([*compile_all, "-s", root, "-p", "/", root / _LIBRARY], check=True)


def _copy_libraries(tree, root, binaries, *names):
    """Copies the named libraries and all that the binaries load. ldd cannot read another architecture's files."""
    available = {path.name: path for pattern in ("lib/*-gnu/*", "usr/lib/*-gnu/*") for path in tree.glob(pattern)}
    headers = subprocess.check_output(["readelf", "--wide", "--dynamic", "--segments", *binaries], text=True)
    for loader in re.findall(r"interpreter: /(\S+)\]", headers):
        _copy(available[Path(loader).name], root / loader)
    needed = [available[name] for name in {*names, *re.findall(r"\(NEEDED\).*\[(\S+)\]", headers)}]
    new = [library for library in needed if not (root / library.relative_to(tree)).exists()]
    for library in new:
        _copy(library, root / library.relative_to(tree))
    if new:
        _copy_libraries(tree, root, new)


def _append_archive(root, path):
    require(cpio="cpio")
    names = "\0".join(str(file.relative_to(root)) for file in sorted(root.rglob("*")))
    with path.open("ab") as archive:
        pack = ["cpio", "--create", "--null", "--quiet", "--format=newc", "--owner=0:0"]
        subprocess.run(pack, input=names.encode(), stdout=archive, cwd=root, check=True)
