"""Find the measured contexts that the others contradict. They are only named: a true cliff looks much the same."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from genprof.errors import GenprofWarning
from genprof.grid import Context, as_context, context_rows, describe_context
from genprof.methods.progress.ensemble import MAX_CONTEXTS, MIN_TUNED, LeftOut, Posterior
from genprof.methods.progress.odd_runs import without_odd_runs
from genprof.methods.progress.repeats import Repeats
from genprof.methods.progress.runtime import TAIL, RuntimeSurface
from genprof.profiles import ProfileSet

MAX_SUSPECTS = 8
# A suspect's time differs from what the others predict by at least this log ratio.
LEAST_ERROR = 0.1
# Surprise is minus the log density of a context's log time, given the others. These list it, and warn of it.
SUSPECT, ALARMING = 1.5, 5.0
# When another context is nearly as surprising as the worst, either may be the wrong one.
CLOSE_SECOND = 2.0
# A disturbance slows a program down, so a quick context needs this much more surprise.
QUICK_PENALTY = 1.0


class Suspect(NamedTuple):
    context: Context
    seconds: float
    expected: float
    surprise: float


def surface_left_out(surface: RuntimeSurface) -> LeftOut:
    errors, variances = surface.left_out_errors, surface.left_out_variances
    # 3/8 is the peak density of Student's t with four degrees of freedom.
    surprises = (np.log(variances) + (TAIL + 1) * np.log1p(errors**2 / variances / TAIL)) / 2 - np.log(3 / 8)
    return LeftOut(errors, variances, surprises)


def _left_out(repeats: Repeats, kept: np.ndarray) -> LeftOut:
    points, log_times = repeats.points[kept], repeats.log_times[kept]
    if len(repeats.points) > MAX_CONTEXTS:
        return surface_left_out(RuntimeSurface.fit(points, log_times, repeats.least_noise))
    return Posterior(points, log_times, repeats.mean_variances[kept], repeats.scale.spans).left_out()


def suspects_among(repeats: Repeats, confirmed: ArrayLike, left_out: LeftOut | None = None) -> list[Suspect]:
    """Worst first. Each is removed before the next is sought, since a wrong context makes its neighbours look wrong.

    `left_out` saves the first fit, where the caller has it already.
    """
    believed = set(map(as_context, np.asarray(confirmed).tolist()))
    contexts, kept = list(map(as_context, repeats.contexts.tolist())), np.arange(len(repeats.contexts))
    found: dict[Context, Suspect] = {}
    while len(found) < MAX_SUSPECTS and len(kept) > max(repeats.points.shape[1] + 3, 0.7 * len(contexts)):
        errors, _, surprises = left_out or _left_out(repeats, kept)
        doubtful = (np.abs(errors) > LEAST_ERROR) & [contexts[index] not in believed for index in kept]
        scores = np.where(doubtful, surprises - QUICK_PENALTY * (errors < 0), -np.inf)
        if scores.max() >= SUSPECT and len(kept) >= MIN_TUNED and len(contexts) <= MAX_CONTEXTS:
            # The tuned surface follows cliffs of any form. What it can predict from the others, they support.
            second = RuntimeSurface.fit(repeats.points[kept], repeats.log_times[kept]).left_out_errors
            scores[second * errors < errors**2 / 2] = -np.inf
        ranked = np.argsort(-scores, kind="stable")
        if scores[ranked[0]] < SUSPECT:
            break
        for place in ranked[:2]:
            if scores[place] >= max(scores[ranked[0]] - CLOSE_SECOND, SUSPECT):
                context, log_time = contexts[kept[place]], repeats.log_times[kept[place]]
                seconds, expected = np.exp([log_time, log_time - errors[place]]).tolist()
                found.setdefault(context, Suspect(context, seconds, expected, float(scores[place])))
        kept, left_out = np.delete(kept, ranked[0]), None
    return list(found.values())[:MAX_SUSPECTS]


def find_suspects(measured: ProfileSet, *, confirmed: ArrayLike = (), keep_odd_runs: bool = False) -> list[Context]:
    """What `suspect_contexts` of a model fitted with these options holds, without fitting the profiles."""
    repeats = Repeats.of(measured if keep_odd_runs else without_odd_runs(measured)[0])
    with threadpool_limits(1):
        suspects = suspects_among(repeats, context_rows(measured.axes, confirmed, "confirmed"))
    return [suspect.context for suspect in suspects]


def warn_of_suspects(axes: Sequence[str], suspects: Sequence[Suspect]) -> None:
    named = [
        f"{describe_context(axes, context)} took {seconds:.3g} s where they suggest {expected:.3g} s"
        for context, seconds, expected, surprise in suspects
        if surprise >= ALARMING
    ]
    if named:
        warnings.warn(
            f"the other contexts contradict a measured time: {'; '.join(named)}. It may be a true cliff, so the model"
            " believes it. Measure that context again, and remove its old runs from the table if the new ones differ.",
            GenprofWarning,
            stacklevel=4,
        )
