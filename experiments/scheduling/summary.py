"""The study's results in a few numbers. Each function takes the rows of tasksets.csv for one platform."""

import numpy as np
import pandas as pd

from experiments.scheduling.study import DVFS_DNA, EVEN, STATIC_DNA

CONFIGURATION = ["policy", "profiles"]
# The paper compares the profiles between utilizations 3 and 4, on 4 cores.
HEAVY_LOAD = 0.75


def name_of(policy: str, profiles: str) -> str:
    return policy if policy == EVEN else f"{policy}, {profiles}"


def with_verdicts(tasksets: pd.DataFrame) -> pd.DataFrame:
    """Adds `schedulable`, and `energy_saved` as a fraction of the same taskset's energy under the reference.

    The reference is static DNA with the profiles that come first: the empirical ones, where there are any.
    """
    reference = tasksets[(tasksets["policy"] == STATIC_DNA) & (tasksets["profiles"] == reference_profiles(tasksets))]
    spent = tasksets["taskset"].map(reference.set_index("taskset")["energy"].where(lambda energy: energy > 0))
    return tasksets.assign(schedulable=tasksets["misses"] == 0, energy_saved=1 - tasksets["energy"] / spent)


def reference_profiles(tasksets: pd.DataFrame) -> str:
    return tasksets["profiles"].iloc[0]


def by_utilization(tasksets: pd.DataFrame) -> pd.DataFrame:
    """The mean of `schedulable` and `energy_saved` for each configuration and utilization."""
    groups = with_verdicts(tasksets).groupby([*CONFIGURATION, "utilization"], sort=False)
    return groups[["schedulable", "energy_saved"]].mean().reset_index()


def summarize(tasksets: pd.DataFrame, cores: int) -> pd.DataFrame:
    """One row a configuration. All but `tasksets` are fractions; what is unknown is NaN."""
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
        }
    ).reset_index()


def metrics(summary: pd.DataFrame) -> dict[str, float]:
    """`summarize` as flat names, such as `schedulable/dvfs-dna/progress`."""
    values = summary.drop(columns="tasksets").set_index(CONFIGURATION).stack().dropna()
    return {
        f"{measure}/{policy}" + ("" if policy == EVEN else f"/{profiles}"): float(value)
        for (policy, profiles, measure), value in values.items()
    }


def headline(summary: pd.DataFrame, method: str, source: str) -> str:
    policy = DVFS_DNA if DVFS_DNA in set(summary["policy"]) else STATIC_DNA
    rows = summary[summary["policy"] == policy].set_index("profiles")
    if method not in rows.index:
        return f"Tasksets ({source}): no run of {name_of(policy, method)} has finished."
    others = [f"{share:.1%} with {profiles}" for profiles, share in rows["schedulable"].drop(method).items()]
    others += [f"{share:.1%} under an even split" for share in summary.loc[summary["policy"] == EVEN, "schedulable"]]
    own = rows.loc[method]
    text = f"Tasksets ({source}): {policy} with {method} profiles schedules {own['schedulable']:.1%} of "
    text += f"{own['tasksets']:,}" + (f" ({', '.join(others)})" if others else "")
    if policy == DVFS_DNA and not np.isnan(saved := own["energy_saved"]):
        text += f" and uses {abs(saved):.1%} {'less' if saved >= 0 else 'more'} energy than {STATIC_DNA}"
    return f"{text}."
