"""Writes `fixtures/` with the code of the first release. The tests never run this.

    git worktree add ../first-release 21167d4
    PYTHONPATH=$(realpath ../first-release) python tests/release/write_fixtures.py

Every run is simulated, and the journal is of a host made of plain files. What would tell of the writing machine is
replaced afterwards: its folder by /pinned, its boot id by PINNED-BOOT, and process ids by one that Linux never gives.
The figures and the report are left out: they take 1.5 MB, and nothing reads them back.
"""

# Some imports are of modules that only that release has, which the sorter takes for libraries.
# ruff: noqa: I001

import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import numpy as np

import genprof

RELEASE = "21167d4"
CHECKOUT = Path(genprof.__file__).resolve().parents[1]
FIXTURES = Path(__file__).resolve().with_name("fixtures")
PINNED_FOLDER, PINNED_BOOT, NO_PROCESS = "/pinned", "PINNED-BOOT", 2**22

AXES = ["cache", "bandwidth", "frequency"]
ASKED = [(2, 2, 1.2), (7, 12, 2.1), (15, 4, 1.6)]
READOUTS = {"likely": {}, "mean": {}, "sample": {"samples": 2, "seed": 3}}

# Adaptive planning takes three rounds to reach 15 contexts, and the budget cuts the last one short.
CAMPAIGN = """\
name = "pinned"
seed = 1

[grid]
cache = "2,5,10,20"
bandwidth = "2,5,10,20"
frequency = "1.2,2.3"

[measure]
contexts = 15
holdout = 3
runs = 2
interval = 0.05
planning = "adaptive"

[model]
methods = ["progress", "baseline"]
budget_steps = 1

[[benchmarks]]
name = "fft"

[[hosts]]
name = "xeon1"
kind = "simulated"

[[hosts]]
name = "xeon2"
kind = "simulated"

[tasksets]
cores = 2
utilization = "0.8,1.6"
count = 2
duration = 20
export_phases = false
"""

# The benchmark copies the host in the middle of a run, which is how a killed agent would leave it.
HOST_CAMPAIGN = """\
name = "killed"

[grid]
cache = "2:20"
bandwidth = "1:20"
frequency = "1.2:2.3:0.1"
level = "1:3"

[measure]
counters = ["task-clock"]

[[benchmarks]]
name = "copy"
command = ["cp", "-R", ".", "../left"]

[[hosts]]
name = "here"
kind = "local"
core = 0
sysroot = "tree"
state_directory = "state"

[hosts.knobs.level]
apply = ["sh", "-c", "echo {value} > tree/level"]
restore = ["sh", "-c", "echo default > tree/level"]
"""
CPUFREQ = "sys/devices/system/cpu/cpu0/cpufreq"
HOST_FILES = {
    "level": "default",
    "sys/fs/resctrl/schemata": "L3:0=fffff",
    "sys/fs/resctrl/info/L3/cbm_mask": "fffff",
    "sys/fs/resctrl/info/L3/num_closids": "4",
    "sys/kernel/debug/memguard/limit": "mb 1000 1000",
    f"{CPUFREQ}/scaling_governor": "powersave",
    **{f"{CPUFREQ}/{name}_min_freq": "1200000" for name in ("scaling", "cpuinfo")},
    **{f"{CPUFREQ}/{name}_max_freq": "2300000" for name in ("scaling", "cpuinfo")},
}


def require_release():
    def git(*words):
        return subprocess.run(["git", "-C", CHECKOUT, *words], capture_output=True, text=True).stdout

    if not git("rev-parse", "HEAD").startswith(RELEASE) or git("status", "--porcelain"):
        sys.exit(f"{CHECKOUT} is not a clean checkout of {RELEASE}. Put one on PYTHONPATH.")


def require_release_in_workers():
    from orchestrator.cluster import configure_ray, ray_cluster

    configure_ray()
    import ray

    def homes():
        return {Path(__import__(name).__file__).resolve().parents[1] for name in ("genprof", "experiments", "workers")}

    with ray_cluster():
        found = ray.get(ray.remote(homes).remote())
    if found != {CHECKOUT}:
        sys.exit(f"Ray's workers import from {found}. Give PYTHONPATH as a full path.")


def save_runs(path, runs):
    names = ("axes", "counters", "contexts", "runs", "time", "counts")
    np.savez(path, lengths=np.diff(runs.offsets), **{name: getattr(runs, name) for name in names})


def write_campaign(folder):
    (folder / "expected").mkdir(parents=True)
    (folder / "campaign.toml").write_text(CAMPAIGN)
    subprocess.run([sys.executable, "-m", "orchestrator", "run", "campaign.toml"], cwd=folder, check=True)
    out = folder / "genprof-out"
    save_runs(folder / "expected/measured.npz", genprof.read_table(out / "pinned/measured", AXES)["fft"])
    for path in (out / "pinned/models/fft").glob("*.npz"):
        save_runs(folder / "expected" / path.name, genprof.load_model(path).generate(ASKED))
    replace_in_database(out / "mlflow.db", str(folder), PINNED_FOLDER)
    for path in [*out.rglob("*.png"), *out.rglob("report.html")]:
        path.unlink()


def replace_in_database(path, old, new):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        columns = database.execute(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
        ).fetchall()
        for table, column in columns:
            change = f'UPDATE "{table}" SET "{column}" = replace("{column}", ?, ?) WHERE instr("{column}", ?)'
            database.execute(change, (old, new, old))
        # Freed pages still hold the old text.
        database.execute("VACUUM")


def write_library(folder, measured):
    expected = folder / "expected"
    expected.mkdir(parents=True)
    table = genprof.read_table(measured, AXES)
    for name in ("table.parquet", "table.csv"):
        genprof.write_table(folder / name, table)
        save_runs(expected / f"{name}.npz", genprof.read_table(folder / name, AXES)["fft"])
    (expected / "labels.json").write_text(json.dumps({"source": table.source, "platform": table.platform}))
    for method in ("progress", "paper", "baseline", "nearest"):
        genprof.save_model(genprof.fit(table["fft"], method, interval=0.05), folder / f"{method}.npz")
        model = genprof.load_model(folder / f"{method}.npz")
        for readout, options in READOUTS.items():
            save_runs(expected / f"{method}-{readout}.npz", model.generate(ASKED, readout=readout, **options))
    model = genprof.load_model(folder / "progress.npz")
    np.save(expected / "quantiles.npy", model.runtime_quantiles(ASKED, [0.05, 0.5, 0.95]))
    np.save(expected / "errors.npy", model.expected_error(ASKED))
    for edge, runs in zip(("lower", "upper"), model.band(ASKED, coverage=0.8), strict=True):
        save_runs(expected / f"band-{edge}.npz", runs)


def write_journal(folder):
    """Returns the folder of the host as it was left. Its `expected` is the tree as it was found."""
    from orchestrator.campaign_file import load_campaign
    from orchestrator.platforms import campaign_hosts
    from workers.hosts.base import RunRequest
    from workers.hosts.kinds import make_host

    for tree in ("tree", "expected"):
        for name, text in HOST_FILES.items():
            (folder / tree / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / tree / name).write_text(f"{text}\n")
    (folder / "campaign.toml").write_text(HOST_CAMPAIGN)
    campaign = load_campaign(folder / "campaign.toml")
    host = make_host(*campaign_hosts(campaign), campaign.workload)
    left = folder.with_name("left")
    try:
        host.open()
        shutil.rmtree(left, ignore_errors=True)
        host.measure(RunRequest("copy", (7.0, 12.0, 2.1, 2.0), 0))
    finally:
        host.close()
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    for path in (left / "state").iterdir():
        entry = json.loads(path.read_text().replace(str(folder), PINNED_FOLDER).replace(boot, PINNED_BOOT))
        if "pid" in (process := entry.get("with", entry)):
            process["pid"] = NO_PROCESS
        path.write_text(json.dumps(entry))
    return left


def archive(folder, name):
    """Without owners or dates."""
    with tarfile.open(FIXTURES / f"{name}.tar.xz", "w:xz") as packed:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            member = tarfile.TarInfo(str(path.relative_to(folder)))
            member.size = path.stat().st_size
            packed.addfile(member, io.BytesIO(path.read_bytes()))


def main():
    require_release()
    for variable in ("RAY_ADDRESS", "MLFLOW_TRACKING_URI"):
        os.environ.pop(variable, None)
    # Outside any checkout, since Python imports from the working directory first.
    with tempfile.TemporaryDirectory() as name, chdir(name):
        scratch = Path(name).resolve()
        left = write_journal(scratch / "host")
        write_campaign(scratch / "campaign")
        write_library(scratch / "library", scratch / "campaign/genprof-out/pinned/measured")
        require_release_in_workers()
        archive(left, "host")
        archive(scratch / "campaign", "campaign")
        archive(scratch / "library", "library")


if __name__ == "__main__":
    main()
