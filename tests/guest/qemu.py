"""Boots a guest under software emulation. It can reach nothing, and only its SSH port can be reached, on loopback."""

import json
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from tests.guest.guest import Guest
from tests.guest.images.debian import require
from tests.guest.images.initramfs import write_initramfs
from tests.system import free_port, wait_until
from tests.workers.sshd import make_key, public_half
from workers.agent.processes import PR_SET_PDEATHSIG, libc

BOOT_SECONDS = 600
_EMULATORS = {"amd64": ("qemu-system-x86_64", "qemu-system-x86"), "arm64": ("qemu-system-aarch64", "qemu-system-arm")}


@contextmanager
def booted(machine, folder):
    """A running Guest. Its keys and its console are kept in `folder`, which must be empty."""
    emulator, package = _EMULATORS[machine.architecture]
    require(**{emulator: package}, ssh="openssh-client")
    kernel, port = machine.kernel(), free_port()
    key, host_key = make_key(folder / "key"), make_key(folder / "host_key")
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {public_half(host_key)}")
    (folder / "config").touch()
    (folder / "guest.json").write_text(json.dumps({"machine": asdict(machine), "port": port}))
    files = {"etc/host_key": host_key, "etc/authorized_keys": f"{key}.pub"}
    files |= {f"drivers/{number}-{path.name}": path for number, path in enumerate(kernel.drivers)}
    files |= {f"inside/{path.name}": path for path in Path(__file__).with_name("inside").glob("*.py")}
    guest = Guest(folder)
    options = machine.qemu_options() | {
        "kernel": kernel.image,
        "initrd": write_initramfs(folder / "initramfs", machine.architecture, files),
        "display": "none",
        "serial": f"file:{guest.console}",
        "qmp": f"unix:{guest.monitor},server=on,wait=off",
        "netdev": f"user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:{port}-:22",
    }
    words = [word for name, value in options.items() for word in (f"-{name}", str(value))]
    devices = ["-device", "virtio-net-pci,netdev=net,romfile=", "-device", "virtio-rng-pci"]
    with _running([emulator, "-nodefaults", "-no-reboot", *words, *devices]) as qemu:
        _await(lambda: "Server listening" in guest.console_text(), qemu, guest)
        (folder / "initramfs").unlink()
        # A login costs about a second in a guest, so all commands share one connection.
        with _running(guest.ssh("-M", "-N")) as connection:
            _await(guest.connection.exists, connection, guest)
            yield guest


def _await(condition, process, guest):
    def is_met():
        assert process.poll() is None, f"{process.args[0]} has ended. The console:\n{guest.console_text()}"
        return condition()

    wait_until(is_met, f"the guest's sshd; the console is in {guest.console}", BOOT_SECONDS)


@contextmanager
def _running(command):
    process = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, preexec_fn=lambda: libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
