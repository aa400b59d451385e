"""Unpacking what the first release stored, and comparing it with what today's code reads."""

import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

from tests.locations import ROOT
from tests.system import kill_family

FIXTURES = Path(__file__).with_name("fixtures")
AXES = ["cache", "bandwidth", "frequency"]
# The contexts for which write_fixtures.py kept each model's answers.
ASKED = [(2, 2, 1.2), (7, 12, 2.1), (15, 4, 1.6)]
# Another CPU rounds sums and exponentials differently.
TOLERANCE = 1e-5


def unpack(name, folder):
    with tarfile.open(FIXTURES / f"{name}.tar.xz") as archive:
        for member in archive:
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run_genprof(*words):
    """The command's stdout. It must succeed."""
    command = [sys.executable, "-m", "orchestrator", *words]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **streams) as process:
        try:
            stdout, stderr = process.communicate(timeout=900)
        finally:
            if process.poll() is None:
                kill_family(process.pid)
    assert process.returncode == 0, stdout + stderr
    return stdout


def assert_same_samples(time, counts, expected, tolerance=TOLERANCE):
    np.testing.assert_allclose(time, expected["time"], rtol=tolerance)
    for found, wanted in zip(counts.T, expected["counts"].T, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance * wanted.mean())


def assert_same_runs(runs, expected_file, tolerance=TOLERANCE):
    contexts, numbers, profiles = zip(*runs, strict=True)
    with np.load(expected_file) as expected:
        assert list(runs.axes) == expected["axes"].tolist()
        assert list(runs.counters) == expected["counters"].tolist()
        assert list(map(list, contexts)) == expected["contexts"].tolist()
        assert list(numbers) == expected["runs"].tolist()
        assert [len(profile.time) for profile in profiles] == expected["lengths"].tolist()
        time = np.concatenate([profile.time for profile in profiles])
        counts = np.concatenate([profile.counts for profile in profiles])
        assert_same_samples(time, counts, expected, tolerance)
