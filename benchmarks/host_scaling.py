"""The speed-up of `genprof run` from 1 to 8 SSH hosts on loopback, with a sleeping program.

The peer is the same campaign on one host. Only the measuring is timed: from the start of the first stored run to the
storing of the last. Each campaign gives each host equally many runs, so the figure is a ratio of runs a second.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from genprof.formats.tables.parquet_sheet import read_record
from tests.workers.sshd import Sshd

TARGET = 7
SLEEP_SECONDS = 0.5
RUNS_A_HOST = 24


def campaign_text(servers: list[Sshd]) -> str:
    lines = [
        'name = "scaling"\n[grid]\nlevel = "1"\n[model]\nmethods = ["nearest"]\nbudget_steps = 0',
        '[measure]\ncontexts = 1\nholdout = 0\nplanning = "spread"\ncounters = ["task-clock", "page-faults"]',
        f"runs = {RUNS_A_HOST * len(servers)}",
        f'[[benchmarks]]\nname = "sleep"\ncommand = ["sleep", "{SLEEP_SECONDS}"]',
    ]
    for number, server in enumerate(servers):
        table = server.host_table() | {"name": f"host{number}", "state_directory": str(server.folder / "state")}
        lines += ["[[hosts]]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
        lines.append('knobs.level = { apply = ["true", "{value}"], restore = ["true"] }')
    return "\n".join(lines)


def runs_a_second(servers: list[Sshd], folder: Path) -> float:
    folder.mkdir()
    (folder / "campaign.toml").write_text(campaign_text(servers))
    command = [sys.executable, "-m", "orchestrator", "run", "campaign.toml", "--out", "out"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    files = list((folder / "out/scaling/measured").glob("*.parquet"))
    began = min(read_record(file)["started"] for file in files)
    return len(files) / (max(file.stat().st_mtime for file in files) - began)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        servers = []
        for number in range(8):
            servers.append(Sshd(Path(scratch, f"sshd{number}")))
            stack.callback(servers[-1].kill)
        one, eight = (runs_a_second(servers[:count], Path(scratch, f"hosts{count}")) for count in (1, 8))
    print(
        f"1 host: {one:.2f} runs/s, {1000 * (1 / one - SLEEP_SECONDS):.1f} ms a run above the {SLEEP_SECONDS} s sleep"
    )
    print(f"8 hosts: {eight:.2f} runs/s")
    print(f"speed-up: {eight / one:.2f}x (target: at least {TARGET}x)")
    # Load that slows only the one-host campaign would flatter the speed-up, but cannot raise this.
    print(f"against one host with no overhead at all: {eight * SLEEP_SECONDS:.2f}x")


if __name__ == "__main__":
    main()
