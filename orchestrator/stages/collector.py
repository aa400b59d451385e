"""Asking the hosts for runs, and storing what comes back."""

import time
from collections.abc import Collection, Iterable

from genprof.errors import GenprofError
from genprof.grid import Context, describe_context
from orchestrator.campaign.keys import digest
from orchestrator.campaign.settings import IMPORTED
from orchestrator.campaign.subjects import Subject
from orchestrator.hosts.job import Job, NoSuitableHostError
from orchestrator.stages.driver import Driver
from orchestrator.stages.trust.builds import Builds
from orchestrator.stages.trust.reference import Reference
from orchestrator.stages.trust.verification import Verification
from orchestrator.store import layout
from orchestrator.store.runs import run_key
from orchestrator.store.status import Stage
from workers.hosts.base import RunRequest, RunResult

_WARNINGS_FILE = "run-warnings.json"
_MOST_WARNINGS = 100
# The series of which a run was measured under these checks. The first release made none.
_WATCHED_FILE = f"{layout.CHECKS}/watched.json"


class Collector:
    """Each run that arrives is also shown to the checks of builds and hosts. Set `stage` before asking for any."""

    stage: Stage

    def __init__(self, driver: Driver) -> None:
        self.builds = {subject: Builds(driver, subject) for subject in driver.subjects}
        self.references = {subject: Reference(driver, subject, builds) for subject, builds in self.builds.items()}
        self.verification = Verification(driver)
        self.first_runs_left = 0
        # Subjects whose build no host has any longer. Their runs are dropped from the queue.
        self.rebuilt: set[Subject] = set()
        self.failures: dict[Subject, list[str]] = {}
        self._driver = driver
        self._subjects = {(subject.platform.name, subject.benchmark): subject for subject in driver.subjects}
        self._watched: list[str] = driver.folder.read_json(_WATCHED_FILE, [])
        self._warnings: dict[str, list[str]] = driver.folder.read_json(_WARNINGS_FILE, {})
        for subject in driver.subjects:
            for warning in self._warnings.get(subject.series, ()):
                driver.board.warn(warning)

    def begin(self, subject: Subject) -> None:
        """Forget what was asked of a subject, settle its build, and store its imported runs."""
        subject.start_over()
        self.rebuilt.discard(subject)
        self.failures[subject] = []
        self.builds[subject].choose()
        self.references[subject].publish()
        for context, profiles in subject.head_start.by_context().items() if subject.head_start else ():
            for run, profile in enumerate(profiles):
                if not self._driver.runs.holds(run_key(subject, context, run)):
                    self._driver.runs.put(subject, context, run, IMPORTED, RunResult(profile))

    def may_repeat(self, subject: Subject) -> bool:
        """Not in a campaign that the first release finished: an upgrade alone must not set the hosts to work."""
        return subject.series in self._watched

    def request_contexts(self, subject: Subject, contexts: Iterable[Context]) -> None:
        for context in contexts:
            self.request(subject, context, subject.runs_of(context))

    def request(self, subject: Subject, context: Context, count: int, avoid: Collection[str] = ()) -> None:
        """Ask for the next `count` runs of a context, unless they are stored."""
        driver, first = self._driver, subject.asked.get(context, 0)
        subject.asked[context] = first + count
        missing = [run for run in range(first, first + count) if not driver.runs.holds(run_key(subject, context, run))]
        self.stage.skip(count - len(missing))
        for run in missing:
            self.first_runs_left += run == 0
            # One run of everything first, shuffled, so that a host's drift is not taken for a context's effect.
            priority = (run, digest(driver.settings.seed, subject.benchmark, context, run, length=8))
            request = RunRequest(subject.benchmark, context, run)
            about = f"{subject.title} at {describe_context(subject.grid.axes, context)}"
            job = Job(subject.platform.name, "measure", request, priority, about, self._finished, self._abandoned)
            job.avoid, job.barred = avoid, subject.barred
            driver.hosts.submit(job)

    def _finished(self, job: Job, host: str, result: RunResult) -> None:
        request: RunRequest = job.request
        subject = self._subjects[job.platform, request.benchmark]
        if subject.series not in self._watched:
            self._watched.append(subject.series)
            self._driver.folder.write_json(_WATCHED_FILE, self._watched)
        build = self.builds[subject].admit(host, result.record.get("build", {}))
        dated = RunResult(result.profile, {**result.record, "stored_at": time.time()}, result.warnings)
        self._driver.runs.put(subject, request.context, request.run, host, dated, build)
        if not self._driver.runs.holds(run_key(subject, request.context, request.run)):
            # It is of another build, and has been set aside.
            self._driver.hosts.submit(job)
            return
        for warning in result.warnings:
            self._warn(subject, f"{subject.title} on host {host!r}: {warning}")
        self.first_runs_left -= request.run == 0
        self.stage.advance()
        self.references[subject].note_run(host)
        self.verification.note_run(job.platform, host)

    def _warn(self, subject: Subject, warning: str) -> None:
        """Kept on disk, so that the report of a resumed campaign still shows it."""
        self._driver.board.warn(warning)
        known = self._warnings.setdefault(subject.series, [])
        if warning not in known and len(known) < _MOST_WARNINGS:
            known.append(warning)
            self._driver.folder.write_json(_WARNINGS_FILE, self._warnings)

    def _abandoned(self, job: Job, error: GenprofError) -> None:
        subject = self._subjects[job.platform, job.request.benchmark]
        self.first_runs_left -= job.request.run == 0
        if isinstance(error, NoSuitableHostError):
            self.rebuilt.add(subject)
        else:
            self.failures[subject].append(f"{job.about}, run {job.request.run}: {error}")
            self.stage.give_up()
