"""Planning and measuring, in turns."""

import time
from collections.abc import Iterable

from genprof.errors import GenprofError
from genprof.grid import Context, describe_context
from orchestrator.campaign.keys import digest
from orchestrator.campaign.settings import IMPORTED
from orchestrator.campaign.subjects import Subject
from orchestrator.hosts.job import Job
from orchestrator.stages import plan
from orchestrator.stages.driver import Driver
from orchestrator.store.runs import run_key
from orchestrator.store.status import Stage
from orchestrator.store.units import Unit
from workers.hosts.base import RunFailedError, RunRequest, RunResult

_WARNINGS_FILE = "run-warnings.json"
_MOST_WARNINGS = 100


def measure(driver: Driver) -> None:
    """Fill in each subject's `training` and `holdout`, and store their runs."""
    for subject in driver.subjects:
        _explain_shortfall(driver, subject)
    with driver.board.stage("measure", sum(subject.expected_runs for subject in driver.subjects)) as stage:
        measuring = _Measuring(driver, stage)
        measuring.train()
        for subject in driver.subjects:
            subject.holdout = plan.choose_holdout(subject, driver.settings.seed)
            measuring.request(subject, subject.holdout)
        driver.hosts.drain()
    driver.runs.keep_only(measuring.wanted)
    for subject in driver.subjects:
        subject.training = [context for context in subject.training if measuring.has_runs(subject, context)]
        subject.holdout = [context for context in subject.holdout if measuring.has_runs(subject, context)]
        if not subject.training:
            raise RunFailedError(f"{subject.title}: every run failed, as shown above. Cure that and run again.")


def _explain_shortfall(driver: Driver, subject: Subject) -> None:
    measure, (contexts, holdout) = subject.measure, subject.budget
    wanted = len(subject.whole_lattice) if subject.planning == "lattice" else measure.contexts or 0
    if subject.planning == "lattice" and wanted < (measure.contexts or 0):
        driver.board.say(f"{subject.title}: the largest lattice within measure.contexts has {wanted} contexts")
    if contexts < wanted or (isinstance(measure.holdout, int) and holdout < measure.holdout):
        driver.board.warn(f"{subject.title}: there are only {contexts} contexts to train on and {holdout} to score.")
    if subject.candidates and "runs" in measure.model_fields_set:
        fewest = min(map(subject.runs_of, subject.candidates))
        if fewest < measure.runs:
            driver.board.warn(
                f"{subject.title}: the table has as few as {fewest} of the {measure.runs} runs asked for."
            )


class _Measuring:
    def __init__(self, driver: Driver, stage: Stage) -> None:
        self.wanted: set[str] = set()
        self._driver = driver
        self._stage = stage
        self._subjects = {(subject.platform.name, subject.benchmark): subject for subject in driver.subjects}
        self._first_runs_left = 0
        self._warnings: dict[str, list[str]] = driver.folder.read_json(_WARNINGS_FILE, {})
        for subject in driver.subjects:
            for warning in self._warnings.get(subject.series, ()):
                driver.board.warn(warning)

    def train(self) -> None:
        driver = self._driver
        for subject in driver.subjects:
            self._start_from_table(subject)
        planning = driver.subjects
        while planning := [subject for subject in planning if plan.batch_size(subject) > 0]:
            while self._first_runs_left:
                driver.hosts.step()
            rounds = {subject: plan.round_unit(driver, subject) for subject in planning}
            self._plan(list(rounds.values()))
            batches = {subject: plan.take_round(driver, subject, unit) for subject, unit in rounds.items()}
            for subject, batch in batches.items():
                subject.training += batch
                self.request(subject, batch)
            planning = [subject for subject in planning if batches[subject]]

    def _plan(self, rounds: list[Unit]) -> None:
        driver = self._driver
        if any(host.kind == "local" for host in driver.settings.hosts):
            # Planning would compete with that host's benchmark for its cache and memory bandwidth.
            driver.hosts.settle()
            driver.runner.complete_beside(rounds, None)
        else:
            driver.runner.complete_beside(rounds, lambda: driver.hosts.step(0.02))

    def _start_from_table(self, subject: Subject) -> None:
        subject.training = plan.first_training(subject, self._driver.settings.seed)
        if subject.head_start:
            for context, profiles in subject.head_start.by_context().items():
                for run, profile in enumerate(profiles):
                    if not self._driver.runs.holds(run_key(subject, context, run)):
                        self._driver.runs.put(subject, context, run, IMPORTED, RunResult(profile))
        self.request(subject, subject.training)

    def request(self, subject: Subject, contexts: Iterable[Context]) -> None:
        driver, stored = self._driver, 0
        for context in contexts:
            about = f"{subject.title} at {describe_context(subject.grid.axes, context)}"
            for run in range(subject.runs_of(context)):
                key = run_key(subject, context, run)
                self.wanted.add(key)
                if driver.runs.holds(key):
                    stored += 1
                    continue
                self._first_runs_left += run == 0
                # One run of everything first, shuffled, so that a host's drift is not taken for a context's effect.
                priority = (run, digest(driver.settings.seed, subject.benchmark, context, run, length=8))
                request = RunRequest(subject.benchmark, context, run)
                driver.hosts.submit(
                    Job(subject.platform.name, "measure", request, priority, about, self._finished, self._abandoned)
                )
        self._stage.skip(stored)

    def has_runs(self, subject: Subject, context: Context) -> bool:
        return any(self._driver.runs.holds(run_key(subject, context, run)) for run in range(subject.runs_of(context)))

    def _finished(self, job: Job, host: str, result: RunResult) -> None:
        request: RunRequest = job.request
        subject = self._subjects[job.platform, request.benchmark]
        dated = RunResult(result.profile, {**result.record, "stored_at": time.time()}, result.warnings)
        self._driver.runs.put(subject, request.context, request.run, host, dated)
        for warning in result.warnings:
            self._warn(subject, f"{subject.title} on host {host!r}: {warning}")
        self._first_runs_left -= request.run == 0
        self._stage.advance()

    def _warn(self, subject: Subject, warning: str) -> None:
        """Kept on disk, so that the report of a resumed campaign still shows it."""
        self._driver.board.warn(warning)
        known = self._warnings.setdefault(subject.series, [])
        if warning not in known and len(known) < _MOST_WARNINGS:
            known.append(warning)
            self._driver.folder.write_json(_WARNINGS_FILE, self._warnings)

    def _abandoned(self, job: Job, error: GenprofError) -> None:
        self._first_runs_left -= job.request.run == 0
        self._driver.failures.append(f"{job.about}, run {job.request.run}: {error}")
        self._stage.give_up()
