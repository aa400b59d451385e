"""Measuring again what looks wrong: a run far from its repeats, and a context that its neighbours contradict."""

import math
from dataclasses import dataclass, field
from typing import Any

from genprof.grid import Context, as_context, describe_context
from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.store import layout
from orchestrator.store.exhibits import TrustCheck
from orchestrator.store.runs import SET_ASIDE, run_key
from orchestrator.store.units import Unit
from workers.tasks import review as review_tasks

# Even the smallest campaign can afford one suspect context and one odd run.
LEAST_BUDGET = 4
Run = tuple[Context, int]


@dataclass(frozen=True)
class Repeat:
    """More runs of a context, by other hosts than `doubted` if there are any."""

    context: Context
    count: int
    doubted: frozenset[str]


@dataclass(eq=False)
class Doubts:
    """One subject's. Each decision follows from a stored review of the training runs, so a resume repeats it."""

    driver: Driver
    subject: Subject
    spent: int = 0
    # As the last review found them. An odd run comes with what is odd about it. A suspect comes with whether it is
    # far enough out to warn of: most are only steep places, worth a few runs but no alarm.
    odd: dict[Run, str] = field(default_factory=dict)
    suspects: dict[Context, bool] = field(default_factory=dict)
    several_speeds: bool = False
    refusal: str = ""
    repeated: dict[Run, str] = field(default_factory=dict)
    # The numbers of each suspect context's new runs, and what they showed.
    retests: dict[Context, range] = field(default_factory=dict)
    verdicts: dict[Context, str] = field(default_factory=dict)

    @property
    def budget(self) -> int:
        share = self.subject.measure.repeat_budget
        planned = sum(self.subject.asked[context] for context in self.subject.training) - self.spent
        return max(math.ceil(round(share * planned, 6)), LEAST_BUDGET) if share else 0

    def review_unit(self) -> Unit:
        driver, subject = self.driver, self.subject
        waiting = {context: self._stored(context, runs) for context, runs in self.retests.items()}
        # Without old runs or without new ones there is nothing to compare.
        waiting = {
            context: runs
            for context, runs in waiting.items()
            if context not in self.verdicts and 0 < len(runs) < len(driver.runs.facts(subject, [context]))
        }
        known = (list(subject.confirmed), waiting, driver.settings.keeps_odd_runs)
        key = digest(driver.runs.content_key(subject, subject.training), known[0], list(waiting.items()), known[2])
        arguments = (Deferred(driver.training_runs, subject), *known)
        name = f"plans/{subject.slug}/review-{key}.json"
        return Unit(name, key, subject.title, review_tasks.review_runs, arguments, outlives_code=True)

    def take_review(self, unit: Unit) -> None:
        subject, review = self.subject, self.driver.folder.read_json(unit.name)
        for levels, verdict in review["verdicts"]:
            context = as_context(levels)
            self.verdicts[context] = verdict
            if verdict == "confirmed":
                subject.confirmed.append(context)
            elif verdict == "refuted" and not self.driver.settings.keeps_odd_runs:
                self.driver.board.say(f"{self.about(context)} was different when measured again; the new runs are used")
                subject.refuted |= {(context, run) for run in range(self.retests[context].start)}
        self.odd = _by_run(review["odd"])
        self.suspects = {as_context(levels): alarming for levels, alarming in review["suspects"]}
        self.several_speeds = review.get("several_speeds", False)
        self.refusal = review.get("refusal", "")

    def choose_repeats(self) -> list[Repeat]:
        """Odd runs first, since each costs one run. Nothing is measured again twice for the same doubt."""
        subject, budget = self.subject, self.budget
        repeats: dict[Context, Repeat] = {}

        def afford(context: Context, count: int, doubted: list[int]) -> bool:
            if context in repeats or count > min(budget - self.spent, subject.spare_runs(context)):
                return False
            hosts = (self.driver.runs.host_of(run_key(subject, context, run)) for run in doubted)
            repeats[context] = Repeat(context, count, frozenset(filter(None, hosts)))
            self.spent += count
            return True

        for (context, run), reason in self.odd.items():
            if (context, run) not in self.repeated and afford(context, 1, [run]):
                self.repeated[context, run] = reason
        for context in self.suspects:
            first = subject.asked[context]
            count = 2 if first < 3 else 3
            if context not in self.retests and afford(context, count, self._stored(context, range(first))):
                self.retests[context] = range(first, first + count)
        return list(repeats.values())

    def _stored(self, context: Context, runs: range) -> list[int]:
        return [run for run in runs if self.driver.runs.holds(run_key(self.subject, context, run))]

    def about(self, context: Context) -> str:
        return f"{self.subject.title} at {describe_context(self.subject.grid.axes, context)}"

    def why_not_repeated(self, context: Context) -> str:
        if context in self.subject.supply:
            return "the table has no further run"
        return "measure.repeat_budget is spent" if self.budget - self.spent < 3 else "measuring had ended"


def _by_run(odd_runs: list[dict[str, Any]]) -> dict[Run, str]:
    return {(as_context(odd["context"]), odd["run"]): odd["reason"] for odd in odd_runs}


def held_out_unit(driver: Driver, subject: Subject) -> Unit:
    """Held-out runs are looked at apart, and only to name the odd ones: they must have no say in training."""
    key, runs = driver.runs.content_key(subject, subject.holdout), Deferred(driver.holdout_runs, subject)
    name = f"{layout.CHECKS}/held-out/{subject.slug}.json"
    return Unit(name, key, subject.title, review_tasks.list_odd_runs, (runs,))


def odd_runs_check(driver: Driver, everyones: list[Doubts]) -> TrustCheck:
    set_aside = "progress" in driver.settings.model.methods and not driver.settings.keeps_odd_runs
    fate = "progress is fitted without it; the other methods use it" if set_aside else "It is trained on"
    warnings: list[str] = []
    notes: list[str] = []
    odd = believed = held_out = 0
    for doubts in everyones:
        subject = doubts.subject
        for (context, run), reason in (doubts.repeated | doubts.odd).items():
            start = f"{doubts.about(context)}: run {run} {reason}."
            if (context, run) in doubts.odd:
                odd += 1
                if not subject.table and (host := driver.runs.host_of(run_key(subject, context, run))):
                    start += f" It came from host {host!r}."
                tried = (context, run) in doubts.repeated
                test = "A repeat did not do the same" if tried else f"Not repeated: {doubts.why_not_repeated(context)}"
                (notes if set_aside else warnings).append(f"{start} {test}. {fate}.")
            elif (context, run) not in subject.refuted:
                believed += 1
                notes.append(f"{start} Further runs bore it out, so it is believed.")
        if subject.holdout:
            for (context, run), reason in _by_run(driver.folder.read_json(held_out_unit(driver, subject).name)).items():
                held_out += 1
                warnings.append(f"{doubts.about(context)}: held-out run {run} {reason}. The scores include it.")
        if doubts.several_speeds:
            warnings.append(
                f"{subject.title} runs at more than one speed in the same context. Such runs bear each other out, so "
                "they are trained on and widen the intervals. If the program should be steady, look at the hosts."
            )
        if doubts.refusal:
            warnings.append(f"{subject.title}: its runs could not be checked: {doubts.refusal}")
    spent, budget = sum(doubts.spent for doubts in everyones), sum(doubts.budget for doubts in everyones)
    metrics = {"odd_runs": odd, "odd_runs_believed": believed, "odd_held_out_runs": held_out, "repeats": spent}
    if not (warnings or notes):
        if all(count < 2 for doubts in everyones for count in doubts.subject.asked.values()):
            return TrustCheck("Odd runs", "No context has two runs to compare.", otherwise="not checked")
        return TrustCheck("Odd runs", "No run is far from its repeats.", metrics=dict(metrics))
    summary = (
        f"Training runs far from their repeats: {odd}{', ignored' if set_aside and odd else ''}. Borne out by "
        f"further runs: {believed}. Odd held-out runs: {held_out}. Measuring again took {spent} of the {budget} runs "
        "allowed."
    )
    if set_aside and odd:
        notes.append("If such runs belong to the program, set measure.keep_everything = true: deadlines depend on it.")
    return TrustCheck("Odd runs", summary, warnings, notes, dict(metrics), "handled")


def suspects_check(everyones: list[Doubts]) -> TrustCheck:
    warnings, notes, counts = [], [], {"suspect_contexts": 0, "contexts_confirmed": 0, "contexts_replaced": 0}
    untested = 0
    for doubts in everyones:
        for context in dict.fromkeys([*doubts.suspects, *doubts.verdicts]):
            start, verdict = f"{doubts.about(context)} did not fit its neighbours", doubts.verdicts.get(context)
            if verdict == "confirmed":
                counts["contexts_confirmed"] += 1
                notes.append(f"{start}. Measured again it was the same, so it is believed.")
            elif verdict == "refuted" and not doubts.driver.settings.keeps_odd_runs:
                counts["contexts_replaced"] += 1
                notes.append(
                    f"{start}. Measured again it did, so its earlier runs moved to {SET_ASIDE}/. "
                    "measure.keep_everything = true would train on them too."
                )
            elif context not in doubts.retests and not doubts.suspects[context]:
                untested += 1
                reason = doubts.why_not_repeated(context)
                notes.append(f"{start}, as is usual at a steep place or a corner. Not measured again: {reason}.")
            else:
                counts["suspect_contexts"] += 1
                if verdict:
                    test = "Measured again it was different, and both measurements are trained on"
                elif context in doubts.retests:
                    test = "Measuring it again failed, and it is trained on"
                else:
                    test = f"It is trained on, and was not measured again: {doubts.why_not_repeated(context)}"
                warnings.append(f"{start}. {test}.")
    if not (warnings or counts["contexts_replaced"]):
        if all(len(doubts.subject.training) <= len(doubts.subject.grid.axes) + 3 for doubts in everyones):
            return TrustCheck("Suspect contexts", "There are too few contexts to compare.", otherwise="not checked")
        summary = f"Somewhat off their neighbours, and untested: {untested}." if untested else "None is in doubt."
        if confirmed := counts["contexts_confirmed"]:
            summary += f" Confirmed by measuring again: {confirmed}."
        return TrustCheck("Suspect contexts", summary, [], notes, dict(counts), "not checked" if untested else "ok")
    summary = "Still in doubt: {}. Confirmed by measuring again: {}. Replaced: {}.".format(*counts.values())
    return TrustCheck("Suspect contexts", summary, warnings, notes, dict(counts), "handled")
