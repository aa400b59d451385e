"""A Ray cluster of separate processes with token authentication, and an MLflow server.

Ray takes no second node while it is confined to loopback, so they all live in a network namespace of their own.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from orchestrator.cluster.startup import confining_environment
from orchestrator.results.tracking.location import OFFLINE
from tests.system import kill_family, wait_until

# Ray replaces 127.0.0.1 with the machine's outward address, but takes these as they are.
HEAD, SECOND = "127.0.0.2", "127.0.0.3"


class Cluster:
    def __init__(self, root, offline):
        self.root = root
        self.home = root / "home"
        self.home.mkdir()
        self._sockets = Path(tempfile.mkdtemp(dir="/tmp"))
        self.environment = {
            **os.environ,
            **confining_environment(self.home),
            **OFFLINE,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "MLFLOW_TRACKING_URI": "http://127.0.0.1:5000",
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        holder = subprocess.Popen([*offline, "sh", "-c", "echo up; exec sleep 1800"], stdout=subprocess.PIPE)
        assert holder.stdout.readline() == b"up\n"
        self._inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        self._processes = [holder]

    def _serve(self, name, ready, *command):
        log = self.root / f"{name}.log"
        (self.root / name).mkdir()
        with log.open("w") as output:
            options = {"cwd": self.root / name, "env": self.environment, "stdout": output, "stderr": output}
            self._processes.append(server := subprocess.Popen([*self._inside, *command], **options))
        wait_until(lambda: ready in log.read_text() or server.poll() is not None, name)
        assert server.poll() is None, log.read_text()
        return server

    def _node(self, name, *options):
        common = "--block --num-cpus=1 --num-gpus=0 --object-store-memory=200000000"
        ports = "--min-worker-port=0 --max-worker-port=0"
        return self._serve(name, "Ray runtime started", "ray", "start", *common.split(), *ports.split(), *options)

    def start_head(self):
        return self._node("head", "--head", f"--node-ip-address={HEAD}", f"--temp-dir={self._sockets}")

    def start_second(self):
        return self._node("second", f"--address={HEAD}:6379", f"--node-ip-address={SECOND}")

    def start_mlflow(self):
        options = ("--workers=1", "--backend-store-uri=sqlite:///mlflow.db")
        self._serve("mlflow", "Uvicorn running", sys.executable, "-m", "mlflow", "server", *options)

    def ray(self, *words, cwd=None):
        environment = {**self.environment, "RAY_API_SERVER_ADDRESS": "http://127.0.0.1:8265"}
        done = subprocess.run([*self._inside, "ray", *words], cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def stop(self):
        for process in reversed(self._processes):
            kill_family(process.pid)
            process.wait()
        shutil.rmtree(self._sockets, ignore_errors=True)
