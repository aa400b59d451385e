"""`genprof status`"""

import argparse
import time
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from genprof.errors import InputError
from orchestrator.commands.out_option import add_out_option, output_folder

if TYPE_CHECKING:
    from orchestrator.store.folder import CampaignFolder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", metavar="CAMPAIGN.toml", type=Path, nargs="?", help="default: all in the folder")
    add_out_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from orchestrator.store.folder import FORMAT_FILE, CampaignFolder

    out = output_folder(arguments.out)
    paths = sorted(marker.parent for marker in out.glob(f"*/{FORMAT_FILE}"))
    if arguments.campaign:
        from orchestrator.campaign.file import load_campaign

        name = load_campaign(arguments.campaign).settings.name
        paths = [path for path in paths if path.name == name]
    if not paths:
        which = arguments.campaign or "no campaign"
        raise InputError(
            f"{out}: {which} has {'not ' if arguments.campaign else ''}started here. Give the run's --out."
        )
    print("\n\n".join(_describe(CampaignFolder(path)) for path in paths))


def _describe(folder: "CampaignFolder") -> str:
    from orchestrator.store.status import STATUS_FILE, UNRESTORED

    folder.require_readable()
    status = folder.read_json(STATUS_FILE, {"state": "running", "updated": time.time(), "stages": [], "hosts": {}})
    running = folder.has_driver()
    state = "running" if running else "killed" if status["state"] == "running" else status["state"]
    advice = "" if running or state == "finished" else "; the same `genprof run` resumes"
    if state == UNRESTORED:
        advice = "; see `genprof hosts check`"
    lines = [f"{folder.path.name}: {state}, last heard of {_clock(time.time() - status['updated'])} ago{advice}"]
    for stage in status["stages"]:
        left = f", about {_clock(stage['seconds_left'])} left" if running and stage["seconds_left"] else ""
        lost = f", {stage['given_up']:,} given up" if stage.get("given_up") else ""
        lines.append(f"  {stage['name']:10}{stage['done']:,} of {stage['total']:,}{lost}{left}")
    if running:
        lines += [f"  host {name}: {host['state']}, {host['runs']:,} runs" for name, host in status["hosts"].items()]
    lines += [f"  warning: {doubt}" for doubt in status.get("doubts", [])]
    return "\n".join(lines)


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(max(seconds, 0)))
