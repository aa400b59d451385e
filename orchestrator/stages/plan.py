"""Choosing each subject's contexts, a round at a time."""

from genprof.grid import Context, as_context
from genprof.seeds import random_stream
from orchestrator.driver import Driver
from orchestrator.keys import digest
from orchestrator.runner import Deferred, Unit
from orchestrator.subjects import Subject
from workers import profile_tasks


def batch_size(subject: Subject) -> int:
    """The contexts of the next round. It ignores the hosts, and the budget only cuts it short, so neither of them
    changes the contexts that were chosen before."""
    chosen, left = len(subject.training), subject.budget[0] - len(subject.training)
    if subject.measure.planning == "spread":
        return left
    return min(left, max(4, chosen // 3) if chosen else 9)


def round_unit(driver: Driver, subject: Subject) -> Unit:
    """The next round's choice. It looks at each context's first run alone, so the hosts can take the repeats
    meanwhile, and asking for more runs later changes no choice."""
    chosen, count, measure = list(subject.training), batch_size(subject), subject.measure
    adaptive, estimate, seed = measure.planning == "adaptive", measure.target_error is not None, driver.settings.seed
    first_runs = Deferred(driver.runs.load, subject, chosen if adaptive else [], 1)
    arguments = (subject.grid, count, first_runs, chosen, subject.candidates, seed, estimate)
    # No version in this key: an upgrade must not send the hosts to other contexts halfway through.
    key = digest(subject.series, subject.grid.levels, chosen, count, seed, adaptive, estimate)
    return Unit(
        f"plans/{subject.slug}/{len(chosen)}-{key}.json", key, subject.title, profile_tasks.plan_round, arguments
    )


def take_round(driver: Driver, subject: Subject, unit: Unit) -> list[Context]:
    """The contexts that a finished round chose; none if the target is already met."""
    answer, target = driver.folder.read_json(unit.name), subject.measure.target_error
    if target is not None and answer["error"] is not None and answer["error"] <= target:
        driver.progress.say(
            f"{subject.title}: the estimated execution-time error is {answer['error']:.2%} with "
            f"{len(subject.training)} contexts, which meets the target"
        )
        return []
    return [as_context(context) for context in answer["contexts"]]


def shuffled_contexts(subject: Subject, seed: int) -> list[Context]:
    """Everything that can be measured, in a seeded order with the two extremes last."""
    contexts = subject.candidates or [as_context(row) for row in subject.grid.contexts().tolist()]
    order = random_stream(seed, "holdout", subject.benchmark).permutation(len(contexts)).tolist()
    return [contexts[index] for index in sorted(order, key=lambda index: index in (0, len(contexts) - 1))]


def choose_holdout(subject: Subject, seed: int) -> list[Context]:
    """Contexts that training did not take. They are chosen last, so that no plan can have seen them."""
    training = set(subject.training)
    others = [context for context in shuffled_contexts(subject, seed) if context not in training]
    return others if subject.measure.holdout == "rest" else others[: subject.budget[1]]
