"""The work that a campaign stands for, found without touching a host or the output folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from genprof.errors import InputError
from orchestrator.campaign.addresses import without_password
from orchestrator.campaign.file import CampaignFile
from orchestrator.campaign.platforms import campaign_hosts, group_hosts
from orchestrator.campaign.subjects import find_subjects, unused_imports, unused_options
from orchestrator.results.tracking.location import TrackingLocation
from orchestrator.store.folder import CampaignFolder
from orchestrator.store.runs import MEASURED
from workers.hosts.kinds import is_machine, make_host


def describe_work(campaign: CampaignFile, folder: CampaignFolder, out: Path) -> str:
    settings, grid, workload = campaign.settings, campaign.grid, campaign.workload
    hosts = campaign_hosts(campaign)
    traits = {}
    for host in hosts:
        if host.kind == "simulated":
            report = make_host(host, workload).check()
            if missing := [finding for finding in report.findings if finding.status == "missing"]:
                raise InputError(f"{campaign.path}: host {host.name!r}: {missing[0]}")
            traits[host.name] = report.platform
        elif is_machine(host):
            traits[host.name] = {"cpu": "machines"}
    subjects = find_subjects(campaign, group_hosts(campaign, traits))
    shape = " x ".join(f"{len(levels)} {axis}" for axis, levels in zip(grid.axes, grid.levels, strict=True))
    stored = len(list((folder.path / MEASURED).glob("*.parquet")))
    methods, location = settings.model.methods, TrackingLocation.find(out, settings.mlflow.uri)
    sampling = f"{', '.join(workload.counters)}, every {workload.interval:g} s"
    lines = [
        ("campaign", f"{settings.name}, seed {settings.seed}"),
        ("grid", f"{len(grid):,} contexts: {shape}"),
        ("hosts", ", ".join(f"{host.name} ({host.kind})" for host in hosts)),
        ("counters", sampling if workload.counters else "none: execution times alone"),
        (
            "plan",
            subjects[0].planning
            + (", until the target error; these are the limits" if settings.measure.target_error else ""),
        ),
        *(
            (
                "measure",
                f"{subject.benchmark} ({subject.source}): {subject.budget[0]} contexts to train on and "
                f"{subject.budget[1]} to score on, {subject.expected_runs:,} runs"
                + (f", {len(subject.head_start):,} of them imported" if subject.head_start else ""),
            )
            for subject in subjects
        ),
        ("", f"{sum(subject.expected_runs for subject in subjects):,} runs in all; the folder holds {stored:,}"),
        *([("", "hosts of different platforms each do all of them")] if sum(map(is_machine, hosts)) > 1 else []),
        *(("checks", check) for check in _checks(campaign)),
        ("fit", f"{len(subjects) * len(methods)} models: {', '.join(methods)}"),
        ("generate", f"{len(subjects) * len(methods) * len(grid):,} profiles"),
    ]
    if study := settings.tasksets:
        count = study.taskset_count
        lines.append(("tasksets", f"{count:,} of {study.duration:g} s on {study.on}, cores = {study.cores}"))
    lines += [
        ("ray", without_password(os.environ.get("RAY_ADDRESS") or "a private cluster on loopback")),
        ("mlflow", str(location)),
        ("output", str(folder.path)),
        *(("warning", doubt) for doubt in unused_imports(campaign) + unused_options(campaign)),
    ]
    return "\n".join(f"{label:10}{text}" for label, text in lines)


def _checks(campaign: CampaignFile) -> Iterator[str]:
    """The hosts' work beyond the runs that are counted above."""
    measure, hosts = campaign.settings.measure, campaign_hosts(campaign)
    if all(host.kind == "replay" for host in hosts):
        return
    if measure.repeat_budget:
        yield f"up to {100 * measure.repeat_budget:g}% more training runs, to repeat what looks wrong"
    if measure.reference_every:
        yield f"a few reference runs of each benchmark on each host: first, last and every {measure.reference_every}"
    if measure.verify and any(map(is_machine, hosts)):
        yield "a short test of each machine's knobs"
