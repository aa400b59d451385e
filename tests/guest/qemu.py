"""The guest under software emulation. It can reach nothing, and only its SSH port can be reached, on loopback."""

import signal
import subprocess

from tests.guest.image import build_initramfs, fetch_kernel, find_programs
from tests.system import free_port, wait_until
from tests.workers.sshd import make_key, public_half
from workers.agent.processes import PR_SET_PDEATHSIG, libc

CPUS = 5
BOOT_SECONDS = 600


class Guest:
    def __init__(self, folder):
        programs, kernel = find_programs(), fetch_kernel()
        self._port, self._key, host_key = free_port(), make_key(folder / "key"), make_key(folder / "host_key")
        self._known_hosts, self._config, self.console = folder / "known_hosts", folder / "config", folder / "console"
        self._known_hosts.write_text(f"[127.0.0.1]:{self._port} {public_half(host_key)}")
        self._config.touch()
        initramfs = build_initramfs(folder, programs, kernel, host_key, public_half(self._key))
        options = {
            # With a thread for each CPU, one can run stale code while the kernel patches itself, and the guest panics.
            "accel": "tcg,thread=single",
            "smp": f"{CPUS},cores={CPUS}",
            "m": 1024,
            "kernel": kernel / "vmlinuz",
            "initrd": initramfs,
            "append": "console=ttyS0 quiet panic=-1 mitigations=off no_timer_check",
            "display": "none",
            "serial": f"file:{self.console}",
            "nic": f"user,model=e1000,restrict=on,hostfwd=tcp:127.0.0.1:{self._port}-:22",
        }
        words = [word for name, value in options.items() for word in (f"-{name}", str(value))]
        self._process = subprocess.Popen(
            [programs["qemu-system-x86_64"], "-nodefaults", "-no-reboot", *words],
            stdin=subprocess.DEVNULL,
            preexec_fn=lambda: libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0),
        )

    def await_boot(self):
        def is_up():
            assert self._process.poll() is None, f"QEMU has ended; the console is in {self.console}"
            return self.console.exists() and "Server listening" in self.console.read_text(errors="replace")

        wait_until(is_up, f"the guest's sshd; the console is in {self.console}", BOOT_SECONDS)

    def host_table(self):
        files = {"key": self._key, "known_hosts": self._known_hosts, "ssh_config": self._config}
        table = {"kind": "ssh", "address": f"root@127.0.0.1:{self._port}", "python": "python3", "silence": 120}
        return table | {name: str(path) for name, path in files.items()}

    def shell(self, command):
        """What a command prints in the guest."""
        login = ["-F", self._config, "-i", self._key, "-p", str(self._port), "root@127.0.0.1"]
        options = ["BatchMode=yes", "IdentitiesOnly=yes", f"UserKnownHostsFile={self._known_hosts}"]
        ssh = ["ssh", "-n", *(f"-o{option}" for option in options), *login, command]
        return subprocess.check_output(ssh, text=True, timeout=300).strip()

    def stop(self):
        self._process.kill()
        self._process.wait()
