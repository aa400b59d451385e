"""What a test can do with a running guest."""

import json
import re
import shlex
import socket
import subprocess

from tests.guest.machines import Machine

_COMPLAINT = re.compile(r"BUG:|WARNING:|Oops|Kernel panic|unchecked MSR access|INFO: (trying to register|possible)")


class Guest:
    def __init__(self, folder):
        described = json.loads((folder / "guest.json").read_text())
        self.machine, self._port = Machine(**described["machine"]), described["port"]
        self.console, self.connection, self.monitor = folder / "console", folder / "ssh", folder / "monitor"
        self._folder, self._paused = folder, False

    def host_table(self):
        """The keys of a [[hosts]] table that reach the guest."""
        self._resume()
        files = {"key": "key", "known_hosts": "known_hosts", "ssh_config": "config"}
        table = {"kind": "ssh", "address": f"root@127.0.0.1:{self._port}", "python": "python3", "silence": 120}
        return table | {key: str(self._folder / name) for key, name in files.items()}

    def ssh(self, *flags):
        """The words of an ssh command that logs in."""
        self._resume()
        options = ["BatchMode=yes", "IdentitiesOnly=yes", f"UserKnownHostsFile={self._folder / 'known_hosts'}"]
        login = ["-F", self._folder / "config", "-i", self._folder / "key", "-S", self.connection, "-p", self._port]
        return ["ssh", *flags, *(f"-o{option}" for option in options), *map(str, login), "root@127.0.0.1"]

    def run(self, command, input=b"", timeout=300):
        """Runs a shell command that may fail, and returns its CompletedProcess with the output as text."""
        done = subprocess.run([*self.ssh(), command], input=input, capture_output=True, timeout=timeout)
        output = (stream.decode(errors="replace") for stream in (done.stdout, done.stderr))
        return subprocess.CompletedProcess(command, done.returncode, *output)

    def shell(self, command, input=b"", timeout=300):
        """What a shell command prints. It must succeed."""
        done = self.run(command, input, timeout)
        assert done.returncode == 0, f"{command!r} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
        return done.stdout.strip()

    def python(self, source, timeout=300):
        """What a Python program prints. It may import the files of tests/guest/inside."""
        return self.shell("PYTHONPATH=/inside python3 -S -", source.encode(), timeout)

    def put(self, path, content, mode=0o644):
        """Writes text or bytes to a file."""
        path, data = shlex.quote(path), content.encode() if isinstance(content, str) else content
        self.shell(f'mkdir -p "$(dirname {path})" && cat > {path} && chmod {mode:o} {path}', data)

    def read_msr(self, cpu, register):
        dump = f"dd if=/dev/cpu/{cpu}/msr bs=8 count=1 skip={register} iflag=skip_bytes | od -An -tx8"
        return int(self.shell(dump), 16)

    def registers(self):
        """For each CPU of a Xeon, what its registers hold: see inside/registers.py."""
        return json.loads(self.shell("python3 -S /inside/registers.py"))

    def state(self):
        """All that genprof may change, as a flat dictionary: see inside/state.py."""
        return json.loads(self.shell("python3 -S /inside/state.py"))

    def console_text(self):
        return self.console.read_text(errors="replace") if self.console.exists() else ""

    def complaints(self):
        """The console's lines in which the kernel reports a fault, such as a wrong lock or a refused register."""
        return [line for line in self.console_text().splitlines() if _COMPLAINT.search(line)]

    def pause(self):
        """Stops the guest and its clocks until it is next used. Even an idle guest can cost a third of a core."""
        if not self._paused:
            self._paused = True
            self._tell_qemu("stop")

    def _resume(self):
        if self._paused:
            self._tell_qemu("cont")
            self._paused = False

    def _tell_qemu(self, command):
        with socket.socket(socket.AF_UNIX) as monitor, monitor.makefile() as replies:
            monitor.connect(str(self.monitor))
            for name in ("qmp_capabilities", command):
                monitor.sendall(json.dumps({"execute": name}).encode())
                assert any("return" in json.loads(reply) for reply in replies), f"QEMU ended before {name}"
