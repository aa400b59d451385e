"""One queue of work for all hosts, with retries, back-off and the return of hosts that were lost."""

import heapq
import itertools
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import ray

from genprof.errors import GenprofError
from orchestrator.campaign.platforms import Platform, platform_name
from orchestrator.campaign.settings import MeasureSettings
from orchestrator.hosts.link import HostLink, call_all
from orchestrator.store.given_up import GivenUp
from orchestrator.store.status import StatusBoard
from workers.hosts.base import HostError, HostReport, HostUnavailableError, RunFailedError
from workers.hosts.kinds import is_machine
from workers.outcome import Outcome

_LONGEST_BACKOFF = 60
_SECONDS_TO_RESTORE = 120
# A job during which this many hosts were lost may well be the cause.
_MOST_INTERRUPTIONS = 10
# So many different things given up in a row mean that something broke, not that a few contexts are hard.
_MOST_ABANDONED_IN_A_ROW = 20


@dataclass(eq=False, slots=True)
class Job:
    """A call of the method `action` on any host of `platform`. The lowest `priority` goes first.

    Repeats of one experiment share their `about`.
    Exactly one of `finished(job, host name, result)` and `abandoned(job, error)` is called, on the driver.
    """

    platform: str
    action: str
    request: Any
    priority: tuple[Any, ...]
    about: str
    finished: Callable[["Job", str, Any], None]
    abandoned: Callable[["Job", GenprofError], None]
    failed_on: tuple[str, ...] = ()
    interruptions: int = 0


@dataclass(eq=False)
class _Seat:
    link: HostLink
    # None until a host that has never answered does.
    platform: str | None
    state: Literal["closed", "opening", "idle", "busy", "down", "retired"] = "closed"
    job: Job | None = None
    tried: bool = False
    taken: bool = False
    faults: int = 0
    rest_until: float = 0.0
    lost_at: float | None = None
    error: GenprofError | None = None
    runs: int = 0


class HostQueue:
    """Hosts are taken when the first job needs them, and given back by `release`.

    `on_open` hears of each machine that joins or rejoins.
    """

    def __init__(
        self,
        links: list[HostLink],
        platforms: list[Platform],
        limits: MeasureSettings,
        board: StatusBoard,
        given_up: GivenUp,
        on_open: Callable[[HostLink, HostReport], None],
    ) -> None:
        homes = {host: platform.name for platform in platforms for host in platform.hosts}
        self._seats = [_Seat(link, homes.get(link.name)) for link in links]
        self._platforms = {platform.name for platform in platforms}
        self._limits = limits
        self._board = board
        self._given_up = given_up
        self._on_open = on_open
        self._waiting: dict[str, list[tuple[Any, int, Job]]] = defaultdict(list)
        self._tickets = itertools.count()
        self._calls: dict[ray.ObjectRef, _Seat] = {}
        self._abandoned_in_a_row = 0
        self._started = self._started_before = False
        self.unfinished = 0

    def submit(self, job: Job) -> None:
        self.unfinished += 1
        self._enqueue(job)

    def _enqueue(self, job: Job) -> None:
        heapq.heappush(self._waiting[job.platform], (job.priority, next(self._tickets), job))

    def drain(self) -> None:
        while self.unfinished:
            self.step()

    def step(self, seconds: float = 0.5) -> None:
        """Give work to the free hosts, and take the results that arrive within `seconds`."""
        if self.unfinished and not self._started:
            self._start()
        now = time.monotonic()
        for seat in self._seats:
            if seat.state == "idle" and now >= seat.rest_until:
                self._assign(seat)
            elif seat.state in ("closed", "down") and now >= seat.rest_until and self._is_needed(seat):
                self._open(seat)
        self._take_answers(seconds, go_on=True)
        self._require_hosts()

    def settle(self) -> None:
        """Wait for the jobs that are running, and start no other."""
        while any(seat.job for seat in self._seats):
            self._take_answers(0.5, go_on=False)

    def _take_answers(self, seconds: float, go_on: bool) -> None:
        for seat, outcome in self._answers(seconds):
            if seat.job:
                self._job_ended(seat, outcome, go_on)
            else:
                self._opened(seat, outcome)

    def _start(self) -> None:
        """Take the hosts and try each benchmark. What is wrong now stops the campaign before it has cost anything."""
        self._started = True
        for seat in self._seats:
            if seat.platform and self._is_needed(seat):
                self._open(seat)
        while self._calls:
            for seat, outcome in self._answers(0.5):
                if outcome.error and not isinstance(outcome.error, HostUnavailableError):
                    raise outcome.error.within(f"host {seat.link.name!r}")
                self._opened(seat, outcome)
        self._require_hosts(patience=None if self._started_before else 0)
        self._started_before = True

    def _is_needed(self, seat: _Seat) -> bool:
        return bool(self._waiting[seat.platform] if seat.platform else self.unfinished)

    def _answers(self, seconds: float) -> list[tuple[_Seat, Outcome]]:
        self._board.catch_up()
        if not self._calls:
            time.sleep(seconds)
            return []
        calls = list(self._calls)
        if not ray.wait(calls, timeout=seconds)[0]:
            return self._give_up_on_lost_nodes()
        seats = {call: self._calls.pop(call) for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0]}
        return [(seat, seat.link.outcome_of(call)) for call, seat in seats.items()]

    def _give_up_on_lost_nodes(self) -> list[tuple[_Seat, Outcome]]:
        lost = [call for call, seat in self._calls.items() if seat.state == "opening" and seat.link.has_no_node()]
        return [(seat, seat.link.give_up()) for seat in map(self._calls.pop, lost)]

    def _open(self, seat: _Seat) -> None:
        trial = is_machine(seat.link.settings) and not seat.tried
        self._calls[seat.link.actor.open.remote(trial)] = seat
        self._set(seat, "opening")

    def _opened(self, seat: _Seat, outcome: Outcome) -> None:
        error = outcome.error
        if not error and is_machine(seat.link.settings):
            # Taking a host first restores it.
            seat.taken, seat.link.found_changed = True, False
            found = platform_name(outcome.value.platform)
            if found in ([seat.platform] if seat.platform else self._platforms):
                seat.platform = found
                self._on_open(seat.link, outcome.value)
            else:
                error = HostError(f"it came back as another platform, {found}. Run again to give it its own models")
        if error:
            self._lose(seat, error)
            return
        if seat.lost_at is not None:
            self._board.say(f"host {seat.link.name!r} is back")
        seat.tried, seat.lost_at = True, None
        self._set(seat, "idle")

    def _assign(self, seat: _Seat) -> None:
        waiting, passed = self._waiting[seat.platform or ""], []
        # A failed job is left for a host that has not failed it, so that one broken host cannot use up its attempts.
        while waiting and self._suits_another(waiting[0][2], seat):
            passed.append(heapq.heappop(waiting))
        if waiting:
            seat.job = job = heapq.heappop(waiting)[2]
            self._calls[seat.link.actor.call.remote(job.action, job.request)] = seat
            self._set(seat, "busy")
        for entry in passed:
            heapq.heappush(waiting, entry)

    def _suits_another(self, job: Job, seat: _Seat) -> bool:
        return seat.link.name in job.failed_on and any(
            other.platform == job.platform and other.state in ("idle", "busy") and other.link.name not in job.failed_on
            for other in self._seats
        )

    def _job_ended(self, seat: _Seat, outcome: Outcome, go_on: bool) -> None:
        job, seat.job, error = seat.job, None, outcome.error
        assert job is not None
        if error is None:
            seat.runs += 1
            seat.faults = 0
            self._given_up.discard(job.about)
            self._abandoned_in_a_row = 0
            self.unfinished -= 1
            self._set(seat, "idle")
            # The next run need not wait for this one to be stored, unless the storing would disturb it.
            if go_on and seat.link.settings.kind != "local":
                self._assign(seat)
            job.finished(job, seat.link.name, outcome.value)
            return
        if isinstance(error, RunFailedError):
            # Only a run that is new to failing here says anything more about the host.
            rest = self._rest(seat, job.about not in self._given_up and seat.link.name not in job.failed_on)
            resting = f", which rests for {rest:.0f} s" if rest > 1 else ""
            self._board.say(f"{job.about} failed on host {seat.link.name!r}{resting}: {error}")
            job.failed_on += (seat.link.name,)
            self._set(seat, "idle")
        else:
            job.interruptions += isinstance(error, HostUnavailableError)
            self._lose(seat, error)
        if len(job.failed_on) < self._limits.attempts and job.interruptions < _MOST_INTERRUPTIONS:
            self._enqueue(job)
        else:
            self._abandon(job, error)

    def _abandon(self, job: Job, error: GenprofError) -> None:
        self.unfinished -= 1
        if job.about not in self._given_up:
            self._given_up.add(job.about)
            self._abandoned_in_a_row += 1
        job.abandoned(job, error)
        if (count := self._abandoned_in_a_row) >= _MOST_ABANDONED_IN_A_ROW:
            raise error.within(f"{count} different runs in a row failed; cure that and run again. {job.about}")

    def _rest(self, seat: _Seat, new_fault: bool = True) -> float:
        seat.faults += new_fault
        seconds = min(0.25 * 2.0 ** min(seat.faults - 1, 10), _LONGEST_BACKOFF)
        seat.rest_until = time.monotonic() + seconds
        return seconds

    def _lose(self, seat: _Seat, error: GenprofError) -> None:
        seat.error = error.within(f"host {seat.link.name!r}")
        # A host that has just rebooted may lack a module or be locked for a while, so it is asked again.
        passing = isinstance(error, HostUnavailableError) or seat.state == "opening"
        if seat.lost_at is None or not passing:
            seat.lost_at = time.monotonic()
            self._board.say(f"{seat.error} ({'it will be tried again' if passing else 'it gets no more work'})")
        self._rest(seat)
        self._set(seat, "down" if passing else "retired")
        if not passing:
            seat.link.actor.call.remote("close")

    def _require_hosts(self, patience: float | None = None) -> None:
        patience = self._limits.patience if patience is None else patience
        for platform, waiting in self._waiting.items():
            seats = [seat for seat in self._seats if seat.platform == platform]
            if waiting and all(seat.lost_at is not None for seat in seats):
                last = max(seats, key=lambda seat: seat.lost_at or 0)
                waited = time.monotonic() - (last.lost_at or 0)
                if waited >= patience or all(seat.state == "retired" for seat in seats):
                    raise HostError(f"{last.error}\nNo host of {platform} is left. The same command resumes.")

    def _set(self, seat: _Seat, state: Any) -> None:
        seat.state = state
        self._board.hosts[seat.link.name] = {"state": state, "runs": seat.runs}
        self._board.save()

    def release(self) -> dict[str, GenprofError | None]:
        """Put back every host that was taken or found changed. Returns the fault, if any, in doing so for each."""
        seats = [seat for seat in self._seats if seat.state != "closed" and is_machine(seat.link.settings)]
        closed = call_all([seat.link for seat in seats], "close", _SECONDS_TO_RESTORE)
        # The agent of a lost host may have been killed with the settings still changed.
        doubtful = [seat.link for seat in seats if (seat.taken and seat.lost_at) or closed[seat.link.name].error]
        doubtful += [seat.link for seat in self._seats if seat.link.found_changed and seat.link not in doubtful]
        restored = call_all(doubtful, "restore", _SECONDS_TO_RESTORE)
        for seat in self._seats:
            seat.link.found_changed = False
            if seat.state != "closed":
                seat.link.end()
                seat.job, seat.lost_at, seat.taken = None, None, False
                self._set(seat, "closed")
        self._calls.clear()
        self._started = False
        return {name: outcome.error for name, outcome in (closed | restored).items()}
