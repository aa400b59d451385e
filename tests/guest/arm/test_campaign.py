"""`genprof run` and `genprof hosts verify` with hardware counters, and a knob that really changes the benchmark."""

import pandas as pd
import pytest

from genprof import read_table, to_frame
from tests.orchestrator.driving import run_campaign, toml_keys

pytestmark = pytest.mark.guest

# The benchmark's work is inversely proportional to the level.
CAMPAIGN = """
name = "arm"
seed = 1
grid.level = "1:4"
measure = {{ contexts = 3, holdout = 1, runs = 2, planning = "spread", counters = ["instructions", "cycles"] }}
model = {{ methods = ["progress"], budget_steps = 0 }}

[[benchmarks]]
name = "loop"
command = ["awk", '{{ for (i = 0; i < 24000 / $1; i++); }}', "/tmp/level"]

[[hosts]]
name = "arm"
knobs.level.apply = ["sh", "-c", "echo {{value}} > /tmp/level"]
knobs.level.restore = ["rm", "-f", "/tmp/level"]
{table}
"""


@pytest.fixture
def campaign(arm, tmp_path):
    (tmp_path / "arm.toml").write_text(CAMPAIGN.format(table=toml_keys(arm.host_table())))
    before = arm.state()
    yield tmp_path / "arm.toml"
    assert arm.state() == before
    assert arm.run("test -e /tmp/level").returncode == 1


def test_verify_says_that_the_knob_and_the_counters_work(campaign, cli):
    done = cli("hosts", "verify", campaign)
    assert done.returncode == 0, done.stdout
    for line in ("axis level: it has its effect", "counter instructions", "counter cycles"):
        assert f"passed    {line}" in done.stdout


def test_a_campaign_counts_instructions_and_cycles(campaign, tmp_path):
    folder = run_campaign(campaign, tmp_path / "out").out / "arm"
    runs = to_frame(read_table(folder / "measured")["loop"]).groupby(["level", "run"])[["instructions", "cycles"]].sum()
    assert len(runs) == 4 * 2
    assert (runs["cycles"] / runs["instructions"]).to_numpy() == pytest.approx(4, rel=0.03)
    work = runs["instructions"] * runs.index.get_level_values("level")
    assert work.to_numpy() == pytest.approx(work.median(), rel=0.15)
    assert len(pd.read_csv(folder / "estimates.csv")) == 4
