"""`genprof run`"""

import argparse
import shlex
import sys
from pathlib import Path

from genprof.errors import GenprofError
from orchestrator.commands.out_option import add_out_option, output_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", metavar="CAMPAIGN.toml", type=Path)
    add_out_option(parser)
    parser.add_argument("--dry-run", action="store_true", help="print the work and touch nothing")


def run(arguments: argparse.Namespace) -> int:
    from orchestrator.campaign.file import load_campaign
    from orchestrator.commands.dry_run import describe_work
    from orchestrator.store.folder import CampaignFolder

    campaign, out = load_campaign(arguments.campaign).suited_to_its_counters(), output_folder(arguments.out)
    folder = CampaignFolder(out / campaign.settings.name)
    # This also finds every fault that needs no host, before anything is created.
    work = describe_work(campaign, folder, out)
    if arguments.dry_run:
        print(work)
        return 0
    with folder.claimed():
        print(f"campaign {campaign.settings.name!r} in {folder.path}", file=sys.stderr)
        from orchestrator.cluster.startup import configure_ray

        configure_ray()
        from orchestrator.pipeline import run_campaign

        results, page, unserved = run_campaign(campaign, folder, out)

    from orchestrator.results.tracking.location import TrackingLocation
    from orchestrator.store.layout import REPORT
    from workers.hosts.base import HostError, RunFailedError

    print(*results.headlines(), *([results.study.headline] if results.study else []), sep="\n")
    if results.doubts:
        print(f'Doubts remain; see "Can I trust this?" in the report: {", ".join(results.doubts).lower()}.')
    print(f"Report: {folder.path / REPORT}")
    location = TrackingLocation.find(out, campaign.settings.mlflow.uri)
    if page and not location.server:
        print(f"MLflow: genprof ui --out {shlex.quote(str(out))}")
    elif page:
        print(
            f"MLflow: {str(location).rstrip('/')}/{page}" if location.uri.startswith("http") else f"MLflow: {location}"
        )
    if results.unrestored:
        raise HostError("\n".join(results.unrestored.values()))
    if failures := results.failures:
        raise RunFailedError(
            f"{len(failures)} runs failed and are missing from these results; the same command tries them again. "
            f"The first: {failures[0]}"
        )
    if unserved:
        raise GenprofError(unserved)
    return 0
