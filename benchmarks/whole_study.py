"""The paper's whole study on the simulated Xeon, by this checkout and by another in the same run.

Eight programs, 125 contexts of 10 runs, four methods and 400 tasksets: first from nothing, and then again with
nothing to do. CPU time counts the driver and every process that it starts. Bytes are those on the disk, with
hard-linked files counted once. Make the other checkout with `git worktree add FOLDER REVISION`.
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from experiments.xeon_programs import PROGRAMS

HERE = Path(__file__).resolve().parents[1]
POLL_SECONDS = 0.2
PAPER_GRID = 'cache = "2:20"\nbandwidth = "1:20"\nfrequency = "1.2:2.3:0.1"'
PAPER_MEASURE = "contexts = 125\nholdout = 20\nruns = 10"


def campaign_text(scale: float) -> str:
    """A smaller study has fewer programs and fewer tasksets, so that its stages keep their proportions."""
    programs = list(PROGRAMS)[: max(round(scale * len(PROGRAMS)), 1)]
    return "\n".join(
        [
            'name = "study"\nseed = 1',
            f"[grid]\n{PAPER_GRID}",
            f"[measure]\n{PAPER_MEASURE}",
            '[model]\nmethods = ["progress", "paper", "baseline", "nearest"]',
            *(f'[[benchmarks]]\nname = "{name}"' for name in programs),
            '[[hosts]]\nname = "xeon"\nkind = "simulated"',
            '[tasksets]\ncores = 4\nutilization = "0.2:4.0:0.2"\nduration = 60',
            f"count = {max(round(20 * scale), 1)}",
        ]
    )


def warm_up_text() -> str:
    """The same steps on a tiny grid, after which Numba has compiled everything and keeps it."""
    text = campaign_text(0).replace(PAPER_GRID, 'cache = "2,8,20"\nbandwidth = "1,6,20"\nfrequency = "1.2,2.3"')
    return text.replace(PAPER_MEASURE, "contexts = 8\nholdout = 2\nruns = 2").replace("0.2:4.0:0.2", "1")


def run(checkout: Path, folder: Path) -> dict[str, float]:
    # Ray's workers are not the driver's children to wait for, so their CPU time is sampled while they live.
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    started, cpu_seconds = time.monotonic(), {}
    # The rerun must not erase the first run's lines, which tell the time of each stage.
    with (folder / "driver.log").open("a") as log:
        command = [sys.executable, "-m", "orchestrator", "run", "study.toml"]
        driver = psutil.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        while driver.poll() is None:
            for process in (driver, *driver.children(recursive=True)):
                with suppress(psutil.Error):
                    cpu_seconds[process] = sum(process.cpu_times()[:2])
            time.sleep(POLL_SECONDS)
    if driver.returncode:
        sys.exit(f"the study failed under {checkout}:\n{(folder / 'driver.log').read_text()[-2000:]}")
    return {"wall s": time.monotonic() - started, "CPU s": sum(cpu_seconds.values())}


def disk_use(folder: Path) -> dict[str, float]:
    paths = list(folder.rglob("*"))
    blocks = {status.st_ino: status.st_blocks for status in map(os.lstat, paths)}
    return {"MB": sum(blocks.values()) * 512 / 1e6, "files": sum(path.is_file() for path in paths)}


def measure(checkout: Path, folder: Path, scale: float, warm_up: bool) -> dict[tuple[str, str], float]:
    for name, text in (("warm-up", warm_up_text()), ("timed", campaign_text(scale))):
        (folder / name).mkdir(parents=True)
        (folder / name / "study.toml").write_text(text)
    if warm_up:
        run(checkout, folder / "warm-up")
    figures = {}
    for which in ("first run", "rerun"):
        found = run(checkout, folder / "timed") | disk_use(folder / "timed/genprof-out")
        print(f"{checkout}, {which}:", ", ".join(f"{value:,.0f} {name}" for name, value in found.items()), flush=True)
        figures |= {(which, name): value for name, value in found.items()}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the checkout to compare with, such as the last release")
    parser.add_argument("--scale", type=float, default=1, help="the share of the programs and tasksets to run")
    parser.add_argument("--no-warm-up", action="store_true", help="both checkouts have run a study before")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the campaigns and their logs")
    arguments = parser.parse_args()
    if not (arguments.other / "orchestrator").is_dir():
        parser.error(f"{arguments.other} is no checkout of genprof")
    with tempfile.TemporaryDirectory() as scratch:
        root, checkouts = arguments.keep or Path(scratch), {"other": arguments.other.resolve(), "this": HERE}
        table = pd.DataFrame(
            {
                name: measure(checkout, root / name, arguments.scale, not arguments.no_warm_up)
                for name, checkout in checkouts.items()
            }
        )
    print(f"The paper's study on the simulated Xeon, at scale {arguments.scale:g}")
    print(table.round(1).assign(ratio=(table["this"] / table["other"]).round(2)))


if __name__ == "__main__":
    main()
