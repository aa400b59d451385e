"""Keeping MLflow up to date from a thread of its own, so that a slow or absent server holds nothing up."""

import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from orchestrator.campaign.addresses import without_password
from orchestrator.campaign.settings import MlflowSettings
from orchestrator.results.tracking.artifacts import Uploads
from orchestrator.results.tracking.location import TrackingLocation
from orchestrator.results.tracking.records import RunRecord
from orchestrator.results.tracking.store import configure_mlflow, open_experiment
from orchestrator.results.tracking.view import runs_page
from orchestrator.store.status import StatusBoard

if TYPE_CHECKING:
    from orchestrator.results.tracking.run_writer import RunWriter

_SECONDS_BETWEEN_UPDATES = 30
_LONGEST_BACKOFF = 10
_SECONDS_TO_ABORT = 10
_MOST_NAMED = 10


class Tracker:
    def __init__(
        self, location: TrackingLocation, settings: MlflowSettings, identity: str, parent: RunRecord, board: StatusBoard
    ) -> None:
        self.location = location
        self.page = ""
        self._settings = settings
        self._identity = identity
        self._parent = parent
        self._board = board
        self._ending: Callable[[RunWriter], None] | None = None
        self._wake = threading.Event()
        self._failures = 0
        self._uploads = Uploads(location.server)
        self._refused: dict[tuple[str, str], str] = {}
        configure_mlflow()
        self._thread = threading.Thread(target=self._keep_up, name="mlflow", daemon=True)
        self._thread.start()

    def finish(self, parent: RunRecord, children: list[RunRecord], status: str) -> bool:
        """Log the results, however long that takes while it goes well. False if MLflow stayed out of reach."""
        self._end(lambda writer: writer.finish(parent, children, status))
        deadline = None
        while self._thread.is_alive():
            failures, sent = self._failures, len(self._uploads.sent)
            self._thread.join(0.1)
            if len(self._uploads.sent) > sent:
                deadline = None
            if self._failures > failures:
                deadline = deadline or time.monotonic() + self._settings.patience
                if time.monotonic() >= deadline:
                    return False
        if self._refused and not self._uploads.sent and not self.unserved:
            reason = next(iter(self._refused.values()))
            self._uploads.unserved = (
                f"MLflow took none of this campaign's files ({reason}), so only the metrics are logged. "
                "Cure that on the server, and run the same command."
            )
        if self._refused and not self.unserved:
            self._warn_of_refusals()
        return True

    @property
    def unserved(self) -> str | None:
        """What to tell the user if the server cannot serve the files that are logged."""
        return self._uploads.unserved

    def _warn_of_refusals(self) -> None:
        for (run, name), reason in list(self._refused.items())[:_MOST_NAMED]:
            self._board.warn(f"MLflow lacks {name} of the run {run!r}: {reason}. The same command tries it again.")
        if (more := len(self._refused) - _MOST_NAMED) > 0:
            self._board.warn(f"MLflow lacks {more} more files. Each run's tag genprof.missing_artifacts names its own.")

    def abort(self, status: str, reason: str) -> None:
        """Returns at once, so that the run is ended while the hosts are restored."""
        self._end(lambda writer: writer.abort(self._parent, status, reason))

    def wait_briefly(self) -> None:
        deadline, failures = time.monotonic() + _SECONDS_TO_ABORT, self._failures
        while self._thread.is_alive() and self._failures == failures and time.monotonic() < deadline:
            self._thread.join(0.1)

    def _end(self, ending: "Callable[[RunWriter], None]") -> None:
        self._ending = ending
        self._wake.set()

    def _keep_up(self) -> None:
        pause, reported = 0.5, set()
        while True:
            try:
                self._follow(self._connect())
                return
            # MLflow lets through the errors of every driver and HTTP library under it.
            except Exception as error:
                # An outage may give way to a refusal, which has another remedy.
                if (kind := (type(error), getattr(error, "error_code", None))) not in reported:
                    reported.add(kind)
                    reason = without_password(" ".join(str(error).split()))[:300]
                    self._board.say(f"MLflow at {self.location} cannot be written to ({reason}); the work goes on.")
                self._failures += 1
            self._wake.wait(pause)
            self._wake.clear()
            pause = min(2 * pause, _LONGEST_BACKOFF)

    def _connect(self) -> "RunWriter":
        from orchestrator.results.tracking.run_writer import RunWriter

        client, experiment = open_experiment(self.location, self._settings.experiment)
        writer = RunWriter(client, experiment, self._identity, self._uploads)
        writer.begin(self._parent)
        self.page = runs_page(experiment)
        return writer

    def _follow(self, writer: "RunWriter") -> None:
        logged = 0
        while True:
            ending = self._ending
            if self._board.runs_measured != logged:
                logged = self._board.runs_measured
                writer.log_progress(self._parent, logged)
            if ending:
                ending(writer)
                self._refused = writer.refused
                return
            self._wake.wait(_SECONDS_BETWEEN_UPDATES)
            self._wake.clear()
