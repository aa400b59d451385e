"""A Ray cluster of separate processes on loopback, with token authentication, and an MLflow server."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

from orchestrator.cluster import confining_environment
from orchestrator.tracking.location import OFFLINE
from tests.system import free_port, kill_family, wait_until

LOOPBACK = "127.0.0.1"


def answers(url):
    try:
        return urllib.request.urlopen(url, timeout=5).status == 200
    except OSError:
        return False


class Cluster:
    def __init__(self, root):
        self.root = root
        self.home = root / "home"
        self.home.mkdir()
        self._sockets = Path(tempfile.mkdtemp(dir="/tmp"))
        self._port, self._dashboard_port, self._mlflow_port = free_port(), free_port(), free_port()
        self.dashboard = f"http://{LOOPBACK}:{self._dashboard_port}"
        self.mlflow = f"http://{LOOPBACK}:{self._mlflow_port}"
        self.environment = {
            **os.environ,
            **confining_environment(self.home),
            **OFFLINE,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "MLFLOW_TRACKING_URI": self.mlflow,
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        self._processes = []

    def _spawn(self, name, *command):
        (self.root / name).mkdir()
        with (self.root / f"{name}.log").open("w") as log:
            process = subprocess.Popen(command, cwd=self.root / name, env=self.environment, stdout=log, stderr=log)
        self._processes.append(process)
        return process

    def _node(self, name, *options):
        common = f"--block --node-ip-address={LOOPBACK} --num-cpus=1 --num-gpus=0 --object-store-memory=200000000"
        ports = f"--min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port={free_port()}"
        node = self._spawn(name, "ray", "start", *common.split(), *ports.split(), *options)
        log = self.root / f"{name}.log"
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None, f"node {name}")
        assert node.poll() is None, log.read_text()
        return node

    def start_head(self):
        ports = f"--port={self._port} --dashboard-port={self._dashboard_port} --ray-client-server-port={free_port()}"
        return self._node("head", "--head", *ports.split(), f"--temp-dir={self._sockets}", "--disable-usage-stats")

    def start_second(self):
        return self._node("second", f"--address={LOOPBACK}:{self._port}")

    def start_mlflow(self):
        options = f"--host={LOOPBACK} --port={self._mlflow_port} --workers=1 --backend-store-uri=sqlite:///mlflow.db"
        self._spawn("mlflow", sys.executable, "-m", "mlflow", "server", *options.split())
        wait_until(lambda: answers(f"{self.mlflow}/health"), "the MLflow server")

    def ray(self, *words, cwd=None):
        environment = {**self.environment, "RAY_API_SERVER_ADDRESS": self.dashboard}
        return subprocess.run(["ray", *words], cwd=cwd, env=environment, capture_output=True, text=True, check=True)

    def stop(self):
        for process in reversed(self._processes):
            kill_family(process.pid)
            process.wait()
        shutil.rmtree(self._sockets, ignore_errors=True)
