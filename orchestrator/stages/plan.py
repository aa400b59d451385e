"""Choosing what to measure of each subject, a round at a time: whole contexts or, to meet a target, single runs."""

from collections import Counter
from functools import cache, partial

from genprof.grid import Context, as_context
from genprof.seeds import random_stream
from orchestrator.campaign.keys import digest, profiles_digest
from orchestrator.campaign.subjects import Subject
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.store.units import Unit
from workers.tasks import profiles as profile_tasks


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
    first_runs = cache(partial(driver.runs.load, subject, chosen, 1))
    seen = Deferred(first_runs) if adaptive else Deferred(driver.runs.load, subject, [])
    arguments = (subject.grid, count, seen, chosen, subject.candidates, seed, estimate)
    key = digest(subject.series, subject.grid.levels, chosen, count, seed, adaptive, estimate)
    if estimate:
        # A choice of contexts outlives the runs that prompted it; a verdict on the target does not.
        key = digest(key, profiles_digest(first_runs()))
    name = f"plans/{subject.slug}/{len(chosen)}-{key}.json"
    return Unit(name, key, subject.title, profile_tasks.plan_round, arguments, outlives_code=True)


def take_round(driver: Driver, subject: Subject, unit: Unit) -> list[Context]:
    """The contexts that a finished round chose; none if the target is already met."""
    answer, target = driver.folder.read_json(unit.name), subject.measure.target_error
    if target is not None and answer["error"] is not None and answer["error"] <= target:
        _tell_of_target(driver, subject, answer["error"])
        return []
    return [as_context(context) for context in answer["contexts"]]


def plans_single_runs(driver: Driver, subject: Subject) -> bool:
    """The first release met a target with whole contexts. A plan that it began goes on so, to keep its runs."""
    if subject.measure.target_error is None or batch_size(subject) <= 0:
        return False
    first_round = round_unit(driver, subject)
    return not driver.folder.holds(first_round.name, first_round.stored_key)


def runs_unit(driver: Driver, subject: Subject) -> Unit:
    """The choice of the next runs. It ignores the hosts and the target, so a lower target only adds rounds."""
    so_far = len(driver.runs.facts(subject, subject.training))
    count, seed = max(4, so_far // 4) if so_far else 9, driver.settings.seed
    if total := subject.measure.total_runs:
        count = max(min(count, total - sum(subject.asked.values())), 0)
    failed = [context for context in subject.training if not driver.runs.facts(subject, [context])]
    full = [context for context in subject.training if _runs_left(subject, context) <= 0]
    limits = (sorted({*failed, *full}), subject.candidates, subject.budget[0] - len(failed), subject.most_runs, seed)
    keep = driver.settings.keeps_odd_runs
    seen = driver.runs.content_key(subject, subject.training)
    key = digest(subject.series, subject.grid.levels, seen, count, limits, keep)
    arguments = (subject.grid, count, Deferred(driver.training_runs, subject), *limits, keep)
    name = f"plans/{subject.slug}/runs-{so_far}-{key}.json"
    return Unit(name, key, subject.title, profile_tasks.plan_runs, arguments, outlives_code=True)


def take_runs(driver: Driver, subject: Subject, unit: Unit) -> dict[Context, int]:
    """How many more runs of each context a finished round chose; none once the target is met or the budget spent."""
    answer = driver.folder.read_json(unit.name)
    error = float("inf") if answer["error"] is None else answer["error"]
    chosen = Counter(map(as_context, answer["contexts"]))
    runs = {context: min(count, _runs_left(subject, context)) for context, count in chosen.items()}
    runs = {context: count for context, count in runs.items() if count > 0}
    if runs and error > (subject.measure.target_error or 0):
        return runs
    _tell_of_target(driver, subject, error)
    return {}


def _runs_left(subject: Subject, context: Context) -> int:
    return subject.runs_of(context) - subject.asked.get(context, 0)


def _tell_of_target(driver: Driver, subject: Subject, error: float) -> None:
    runs = sum(subject.asked[context] for context in subject.training)
    spent = f"{runs} runs of {len(subject.training)} contexts"
    if error <= (subject.measure.target_error or 0):
        driver.board.say(
            f"{subject.title}: the estimated execution-time error is {error:.2%} with {spent}, which meets the target"
        )
    else:
        reached = f"give an estimated error of {error:.2%}" if error < float("inf") else "are too few to judge by"
        limit = "total_runs" if runs >= (subject.measure.total_runs or float("inf")) else "contexts or measure.runs"
        driver.board.warn(f"{subject.title}: target_error was not met: {spent} {reached}. Raise measure.{limit}.")


def first_training(subject: Subject, seed: int) -> list[Context]:
    """The training contexts that no round has to choose."""
    return list(subject.fixed_training or imported_training(subject, seed))


def imported_training(subject: Subject, seed: int) -> list[Context]:
    """The imported contexts to train on, shuffled so that the first N are a fair sample."""
    if subject.takes_whole_table:
        return _shuffled(subject, seed, subject.candidates or [])[subject.budget[1] :][::-1]
    return _shuffled(subject, seed, sorted(subject.supply))[::-1] if subject.head_start else []


def _shuffled(subject: Subject, seed: int, contexts: list[Context]) -> list[Context]:
    """Sorted contexts in a seeded order, with the two extremes last."""
    order = random_stream(seed, "holdout", subject.benchmark).permutation(len(contexts)).tolist()
    return [contexts[index] for index in sorted(order, key=lambda index: index in (0, len(contexts) - 1))]


def choose_holdout(subject: Subject, seed: int) -> list[Context]:
    """Contexts that training did not take. They are chosen last, so that no plan can have seen them."""
    training = set(subject.training)
    contexts = subject.candidates or [as_context(row) for row in subject.grid.contexts().tolist()]
    others = [context for context in _shuffled(subject, seed, contexts) if context not in training]
    return others if subject.measure.holdout == "rest" else others[: subject.budget[1]]
