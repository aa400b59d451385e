import inspect
import re
import runpy

import numpy as np

import genprof
from experiments.xeon import COUNTERS, simulate_run
from tests.locations import ROOT

PAGE = (ROOT / "docs/python.md").read_text()


def test_the_page_lists_each_public_name_with_its_arguments():
    for name in genprof.__all__:
        value = getattr(genprof, name)
        listed = re.search(rf"`{name}(\([^`]*\))?`", PAGE)
        assert listed, name
        if inspect.isfunction(value):
            for argument in inspect.signature(value).parameters.values():
                assert argument.name in listed[0] or argument.kind is argument.VAR_KEYWORD, (name, argument)


def test_the_pages_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contexts = genprof.plan(genprof.Grid.parse({"cache": "2:20", "bandwidth": "2:20"}), 9)
    rng = np.random.default_rng(0)
    runs = [((c, b), 0, simulate_run("fft", {"cache": c, "bandwidth": b}, rng)) for c, b in contexts]
    genprof.write_table("measured.csv", {"fft": genprof.ProfileSet.from_runs(["cache", "bandwidth"], COUNTERS, runs)})
    (tmp_path / "example.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1])
    runpy.run_path("example.py")
    assert len(genprof.read_table("generated.parquet")["fft"]) == 361
