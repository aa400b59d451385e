"""The report's answer, in a browser, for a campaign of execution times alone."""

import io
import math

import pandas as pd
import pytest
from selenium.webdriver.support.ui import Select

from orchestrator.results.report.explorer import kept_levels
from tests.browser import chromium
from tests.orchestrator.driving import run_campaign
from tests.system import wait_until

GRID = {"cache": "1:8", "threads": "1:4", "idle": "1,2"}
NAME = "<b>fft</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    rows = [
        (NAME, cache, threads, idle, noise * max(4 / cache, 1) * 8 / threads)
        for cache in range(1, 9)
        for threads in range(1, 5)
        for idle in (1, 2)
        for noise in (0.99, 1.01)
    ]
    pd.DataFrame(rows, columns=["benchmark", *GRID, "seconds"]).to_csv(root / "times.csv", index=False)
    axes = "".join(f'{axis} = "{levels}"\n' for axis, levels in GRID.items())
    (root / "c.toml").write_text(
        f'name = "times"\n[grid]\n{axes}[measure]\nimported = "times.csv"\nholdout = 4\n'
        '[model]\nmethods = ["progress"]\nbudget_steps = 1\n'
    )
    run_campaign(root / "c.toml", root / "out")
    return root / "out" / "times"


def test_the_report_opens_with_the_answer_and_agrees_with_estimate(folder, cli):
    grid = [f"{axis}={levels}" for axis, levels in GRID.items()]
    [model] = folder.glob("models/*/progress.npz")
    least = pd.read_csv(io.StringIO(cli("estimate", model, "--grid", *grid, "--deadline", 5).stdout))[list(GRID)]
    with chromium() as browser:
        browser.get((folder / "report.html").as_uri())

        def found(selector):
            return browser.find_elements("css selector", selector)

        def until(selector, words):
            wait_until(lambda: words in found(selector)[0].text, words, 30)

        sections = [heading.get_attribute("id") for heading in found("h2")]
        assert sections.index("answer") < sections.index("accuracy")
        until("#map", f"Execution time of {NAME}")
        until("#sweep-key", "Phases need counters")
        assert len(found("#map .cell")) == 8 * 4
        effects = {row.text.split()[0]: row.text for row in found(".effects tr")[2:]}
        assert "hardly matters" in effects["idle"] and "matters to the end" in effects["threads"]
        assert "matters" not in effects["cache"]

        found("#deadline")[0].send_keys("5\n")
        until("#verdict", "meets 5 s")
        listed = [list(map(int, row.text.split()[:3])) for row in found("#least tbody tr")]
        assert listed == least.to_numpy().tolist() and len(listed) > 1
        found("#least tbody tr")[0].click()
        until("#map-key", "at idle=1")
        assert len(found("#map .least")) == (least["idle"] == 1).sum()
        Select(found("#map-axis-0")[0]).select_by_visible_text("idle")
        until("#map-key", "at cache=")

        for text, words in (("soon", "number of seconds"), ("0.1", "No context meets 0.1 s")):
            found("#deadline")[0].clear()
            found("#deadline")[0].send_keys(text)
            until("#verdict", words)
            assert not found("#least tr")
        lowest = found("#verdict")[0].text.split("quantile is ")[1].split()[0]
        found("#deadline")[0].clear()
        found("#deadline")[0].send_keys(lowest)
        until("#verdict", "with no smaller one")
        assert browser.get_log("browser") == []


@pytest.mark.parametrize(("shape", "most"), [((19, 20, 12), 5000), ((1000, 1000), 5000), ((2,) * 19, 100)])
def test_a_large_grid_keeps_its_highest_levels_and_as_many_others_as_fit(shape, most):
    kept = kept_levels(shape, most)
    assert min(most / 2, math.prod(shape)) <= math.prod(map(len, kept)) <= most
    assert all(
        levels[-1] == size - 1 and len(set(levels)) == len(levels) for levels, size in zip(kept, shape, strict=True)
    )
