"""The study's results in a few numbers. Each function takes the rows of tasksets.csv for one platform."""

import numpy as np
import pandas as pd

from experiments.scheduling.policy_names import DVFS_DNA, EVEN, POLICIES, PRICED_DNA, STATIC_DNA
from experiments.scheduling.study import is_late

CONFIGURATION = ["policy", "profiles"]
# The paper compares the profiles between utilizations 3 and 4, on 4 cores.
HEAVY_LOAD = 0.75


def name_of(policy: str, profiles: str) -> str:
    return policy if policy == EVEN else f"{policy}, {profiles}"


def with_verdicts(tasksets: pd.DataFrame) -> pd.DataFrame:
    """Adds `schedulable`, and `energy_saved` as a fraction of the same taskset's energy under the reference.

    The reference is static DNA with the profiles that come first: the empirical ones, where there are any.
    """
    # Zero or less is a meter's noise, and no energy.
    tasksets = tasksets.assign(energy=tasksets["energy"].where(tasksets["energy"] > 0))
    reference = tasksets[(tasksets["policy"] == STATIC_DNA) & (tasksets["profiles"] == reference_profiles(tasksets))]
    spent = tasksets["taskset"].map(reference.set_index("taskset")["energy"]).astype(float)
    return tasksets.assign(schedulable=tasksets["misses"] == 0, energy_saved=1 - tasksets["energy"] / spent)


def reference_profiles(tasksets: pd.DataFrame) -> str:
    return tasksets["profiles"].iloc[0]


def by_utilization(tasksets: pd.DataFrame) -> pd.DataFrame:
    """The mean of `schedulable` and `energy_saved` for each configuration and utilization."""
    groups = with_verdicts(tasksets).groupby([*CONFIGURATION, "utilization"], sort=False)
    return groups[["schedulable", "energy_saved"]].mean().reset_index()


def bound(tasksets: pd.DataFrame) -> pd.Series:
    """By utilization, the share of the tasksets that the machine has room for. No policy can schedule more."""
    each = tasksets.drop_duplicates("taskset")
    return (each["demand"] <= 1 + 1e-9).groupby(each["utilization"]).mean()


def leading_policy(rows: pd.DataFrame) -> str:
    """The one that the headline is about: the last of `POLICIES` that ran."""
    return max(rows["policy"].unique(), key=POLICIES.index)


def summarize(tasksets: pd.DataFrame, cores: int) -> pd.DataFrame:
    """One row a configuration. Two columns count tasksets, and the others are fractions. What is unknown is NaN."""
    rows = with_verdicts(tasksets)
    heavy = rows["utilization"] >= HEAVY_LOAD * cores - 1e-9
    groups = rows.assign(heavy=rows["schedulable"].astype(float).where(heavy)).groupby(CONFIGURATION, sort=False)
    return pd.DataFrame(
        {
            "tasksets": groups.size(),
            "schedulable": groups["schedulable"].mean(),
            "schedulable_heavy": groups["heavy"].mean(),
            "jobs_missed": groups["misses"].sum() / groups["jobs"].sum(),
            "energy_saved": groups["energy_saved"].mean(),
            "tasksets_with_energy": groups["energy_saved"].count(),
        }
    ).reset_index()


def metrics(summary: pd.DataFrame) -> dict[str, float]:
    """`summarize` as flat names, such as `schedulable/dvfs-dna/progress`."""
    values = summary.drop(columns=["tasksets", "tasksets_with_energy"]).set_index(CONFIGURATION).stack().dropna()
    return {
        f"{measure}/{policy}" + ("" if policy == EVEN else f"/{profiles}"): float(value)
        for (policy, profiles, measure), value in values.items()
    }


def headline(summary: pd.DataFrame, method: str, source: str) -> str:
    policy = leading_policy(summary)
    rows = summary[summary["policy"] == policy].set_index("profiles")
    if policy == EVEN:
        own = rows.iloc[0]
        return f"Tasksets ({source}): an even split schedules {own['schedulable']:.1%} of {own['tasksets']:,}."
    if method not in rows.index:
        return f"Tasksets ({source}): no run of {name_of(policy, method)} has finished."
    others = [f"{share:.1%} with {profiles}" for profiles, share in rows["schedulable"].drop(method).items()]
    if policy == PRICED_DNA:
        static = summary.loc[(summary["policy"] == STATIC_DNA) & (summary["profiles"] == method), "schedulable"]
        others += [f"{share:.1%} under {STATIC_DNA}" for share in static]
    others += [f"{share:.1%} under an even split" for share in summary.loc[summary["policy"] == EVEN, "schedulable"]]
    own = rows.loc[method]
    text = f"Tasksets ({source}): {policy} with {method} profiles schedules {own['schedulable']:.1%} of "
    text += f"{own['tasksets']:,}" + (f" ({', '.join(others)})" if others else "")
    if policy in (DVFS_DNA, PRICED_DNA) and not np.isnan(saved := own["energy_saved"]):
        text += f" and uses {abs(saved):.1%} {'less' if saved >= 0 else 'more'} energy than {STATIC_DNA}"
        if (reference := reference_profiles(summary)) != method:
            text += f" with {reference} profiles"
        if own["tasksets_with_energy"] < own["tasksets"]:
            text += f", in the {own['tasksets_with_energy']:,} whose energy is known"
    return f"{text}."


def own_headline(tasksets: pd.DataFrame, method: str, source: str) -> str:
    """For the one taskset of a user's own tasks, where late jobs say more than a share of tasksets."""
    rows = tasksets[(tasksets["profiles"] == method) | (tasksets["policy"] == EVEN)]
    if rows.empty:
        return f"Your tasks ({source}): no run with {method} profiles has finished."
    late = ", ".join(f"{row.misses:,} under {row.policy}" for row in rows.itertuples())
    return f"Your tasks ({source}): of {rows['jobs'].iloc[0]:,} jobs, the late ones are {late}, with {method} profiles."


def by_task(jobs: pd.DataFrame) -> pd.DataFrame:
    """For each task and configuration: its jobs, the late ones, and the longest response time in seconds."""
    rows = jobs.assign(late=is_late(jobs), response=jobs["finish"] - jobs["release"])
    groups = rows.groupby([*CONFIGURATION, "task", "benchmark"], sort=False)
    return groups.agg(jobs=("late", "size"), late=("late", "sum"), longest_response=("response", "max")).reset_index()
