"""Joining the Ray cluster in RAY_ADDRESS, or starting a private one that stays on loopback."""

import logging
import os
import secrets
import signal
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import psutil

from genprof.errors import GenprofError
from orchestrator.cluster.janitor import janitor
from orchestrator.store.job_folder import is_thrown_away

# Ray puts its sockets some 70 characters below its folder, and a socket's path may have 107.
_LONGEST_SCRATCH_ROOT = 18
_OBJECT_STORE_BYTES = 2**30


def _address() -> str | None:
    address = os.environ.get("RAY_ADDRESS", "")
    return None if address in ("", "local") else address


def configure_ray() -> None:
    """Call before Ray is imported, which is when it reads these."""
    # A call that comes before the start must fail, and not start a cluster that is open to the network.
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_AUTO_CONNECT="0")
    if not _address():
        # Loopback is open to every user of the machine, and these workers hold SSH connections as root.
        os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_AUTH_MODE="token")


@contextmanager
def ray_cluster(log: Path) -> Iterator[None]:
    """What Ray prints meanwhile, such as pages on each dead worker, goes to `log`. genprof itself uses stderr."""
    address = _address()
    try:
        with (
            log.open("a", buffering=1, encoding="utf-8", errors="replace") as file,
            redirect_stdout(file),
            _joined_cluster(address) if address else _private_cluster(),
        ):
            yield
    finally:
        if log.is_file() and not log.stat().st_size:
            log.unlink()


def _start_ray(**options: Any) -> None:
    import ray

    # Workers import from the driver's working directory first, where a user's experiments.py would hide genprof's.
    folder = Path.cwd()
    os.chdir("/")
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    finally:
        # A second node on this machine deletes a job's folder, and unpacks it anew, just as the driver joins.
        if not is_thrown_away(folder):
            os.chdir(folder)


@contextmanager
def _joined_cluster(address: str) -> Iterator[None]:
    if "://" in address:
        raise GenprofError(
            f"RAY_ADDRESS is {address}, and a driver joins a cluster from one of its nodes. Use `ray job submit`, "
            "or set RAY_ADDRESS to the head's HOST:PORT."
        )
    import ray

    try:
        _start_ray(address=address)
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise GenprofError(
            f"cannot join the Ray cluster at RAY_ADDRESS={address}: {str(error).splitlines()[0]} "
            "Check the address and the token, or unset RAY_ADDRESS for a private cluster."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


def confining_environment(home: Path) -> dict[str, str]:
    """Variables under which a Ray node listens and talks on loopback alone, with `home` prepared for them."""
    # Without this file in its HOME, a head asks the cloud metadata addresses who hosts it, whatever else is off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }


@contextmanager
def _private_cluster() -> Iterator[None]:
    import ray

    root = tempfile.gettempdir()
    scratch = Path(tempfile.mkdtemp(prefix="genprof-", dir=root if len(root) <= _LONGEST_SCRATCH_ROOT else "/tmp"))
    with janitor(scratch) as marks:
        token = scratch / "token"
        token.write_text(secrets.token_hex(32))
        os.environ["RAY_AUTH_TOKEN_PATH"] = str(token)
        # Ray would run its workers at nice 15, and a local host's benchmarks would inherit that.
        priority = {"RAY_worker_niceness": os.environ.get("RAY_worker_niceness", "0")}  # noqa: SIM112
        try:
            with _environment(confining_environment(scratch) | marks | priority), _start_faults_explained():
                _start_ray(
                    address="local",
                    include_dashboard=False,
                    num_gpus=0,
                    object_store_memory=min(_OBJECT_STORE_BYTES, psutil.virtual_memory().available // 4),
                    _node_ip_address="127.0.0.1",
                    _temp_dir=str(scratch),
                )
            yield
        finally:
            with _deaf_to_ctrl_c():
                ray.shutdown()


@contextmanager
def _start_faults_explained() -> Iterator[None]:
    try:
        yield
    # Ray raises a plain Exception when its node is not up within 30 s.
    except Exception as error:
        raise GenprofError(
            f"Ray did not start ({' '.join(str(error).split())[:200]}). The machine may be overloaded, or short of "
            "memory. Run the same command again."
        ) from None


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A Ray that is interrupted as it shuts down ends the process on its own terms."""
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
