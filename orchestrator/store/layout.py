"""Where things are in a campaign's folder. `subject` is a subject's slug."""

ACCURACY = "accuracy.csv"
BUDGET = "budget.csv"
CAMPAIGN_COPY = "campaign.toml"
CONTEXTS = "contexts.csv"
ESTIMATES = "estimates.csv"
HOSTS = "hosts.json"
PHASE_FOLDERS = "phase-folders"
RAY_LOG = "ray.log"
REPORT = "report.html"
TASKSETS = "tasksets.csv"
TIMINGS = "timings.json"
TRUST = "trust.json"
# What the checks of hosts and builds have found so far.
CHECKS = "checks"


def model_file(subject: str, method: str) -> str:
    return f"models/{subject}/{method}.npz"


def generated_folder(subject: str, method: str) -> str:
    return f"generated/{subject}/{method}"


def summary_folder(subject: str) -> str:
    return f"summaries/{subject}"


def scores_file(subject: str, method: str, contexts: int | None = None) -> str:
    """The errors at each held-out context, of the whole model or of one trained on the first `contexts` alone."""
    return f"scores/{subject}/{method}{f'-first-{contexts}' if contexts else ''}.csv"


def figure_file(*parts: str) -> str:
    return f"figures/{'/'.join(parts)}.png"
