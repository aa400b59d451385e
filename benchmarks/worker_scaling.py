"""The speed-up of a campaign's generate stage from one Ray worker to two, on simulated runs and the paper's grid.

The peer is the same stage on one worker. Its time includes the driver's writing of the files, which on two cores
competes with the workers.
"""

import hashlib
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

TARGET = 1.7
TRIES = 5
CAMPAIGN = """
name = "workers"
grid = { cache = "2:20", bandwidth = "1:20", frequency = "1.2:2.3:0.1" }
measure = { contexts = 125, holdout = 0, runs = 3, planning = "spread" }
model.methods = ["progress", "paper"]
benchmarks = [{ name = "canneal" }, { name = "dedup" }, { name = "fft" }, { name = "streamcluster" }]
hosts = [{ name = "xeon", kind = "simulated" }]
"""


def generate_anew(scratch: Path, workers: int) -> tuple[float, str]:
    """The seconds that the stage took, and a digest of the profiles that it wrote."""
    folder = scratch / "genprof-out/workers"
    # The fits are redone too, so that the stage starts as in a whole campaign, with the imports behind it.
    for stage_output in ("models", "generated", "summaries"):
        shutil.rmtree(folder / stage_output, ignore_errors=True)
    environment = os.environ | {"RAY_ADDRESS": "local", "RAY_OVERRIDE_RESOURCES": json.dumps({"CPU": workers})}
    command = [sys.executable, "-m", "orchestrator", "run", "workers.toml"]
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    if done.returncode or not (line := re.search(r"generate: \d+ done in ([\d.]+) s, 0 stored", done.stderr)):
        sys.exit(done.stderr)
    written = hashlib.sha256()
    for path in sorted(folder.glob("generated/**/*.parquet")):
        written.update(path.read_bytes())
    return float(line[1]), written.hexdigest()


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "workers.toml").write_text(CAMPAIGN)
        # This first campaign measures the runs for all the others.
        generate_anew(scratch, 2)
        one, two = zip(*([generate_anew(scratch, workers) for workers in (1, 2)] for _ in range(TRIES)), strict=True)
    # Neighbours in time are compared, because the speed of a shared machine drifts.
    ratios = [alone[0] / together[0] for alone, together in zip(one, two, strict=True)]
    speed_up = statistics.median(ratios)
    same = len({digest for _, digest in one + two}) == 1
    for label, tries in (("1 worker", one), ("2 workers", two)):
        print(f"{label}, simulated input: {', '.join(f'{seconds:.1f} s' for seconds, _ in tries)}")
    print("pair by pair:", ", ".join(f"{ratio:.2f}x" for ratio in ratios))
    print(
        f"speed-up: {speed_up:.2f}x (target: at least {TARGET}x); the files are {'the same' if same else 'DIFFERENT'}"
    )
    return 0 if speed_up >= TARGET and same else 1


if __name__ == "__main__":
    sys.exit(main())
