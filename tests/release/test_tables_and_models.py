"""The first release's tables and models give what they gave then. All are from simulated runs."""

import json

import numpy as np
import pytest

import genprof
from tests.release.stored import ASKED, AXES, TOLERANCE, assert_same_runs, unpack

METHODS = ["progress", "paper", "baseline", "nearest"]
READOUTS = {"likely": {}, "mean": {}, "sample": {"samples": 2, "seed": 3}}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return unpack("library", tmp_path_factory.mktemp("library"))


@pytest.mark.parametrize("name", ["table.parquet", "table.csv"])
def test_a_table_holds_the_same_runs(library, name):
    table = genprof.read_table(library / name, AXES)
    assert list(table) == ["fft"]
    assert {"source": table.source, "platform": table.platform} == json.loads(
        (library / "expected/labels.json").read_text()
    )
    assert_same_runs(table["fft"], library / f"expected/{name}.npz", tolerance=1e-12)


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("method", METHODS)
def test_a_model_gives_the_same_profiles(library, method, readout):
    model = genprof.load_model(library / f"{method}.npz")
    assert (model.method, model.interval) == (method, 0.05)
    generated = model.generate(ASKED, readout=readout, **READOUTS[readout])
    assert_same_runs(generated, library / f"expected/{method}-{readout}.npz")


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_is_saved_again_stays_the_same(library, method, tmp_path):
    genprof.save_model(genprof.load_model(library / f"{method}.npz"), tmp_path / "again.npz")
    generated = genprof.load_model(tmp_path / "again.npz").generate(ASKED)
    assert_same_runs(generated, library / f"expected/{method}-likely.npz")


def test_a_progress_model_gives_the_same_quantiles_and_errors(library):
    model = genprof.load_model(library / "progress.npz")
    quantiles = model.runtime_quantiles(ASKED, [0.05, 0.5, 0.95])
    np.testing.assert_allclose(quantiles, np.load(library / "expected/quantiles.npy"), rtol=TOLERANCE)
    np.testing.assert_allclose(model.expected_error(ASKED), np.load(library / "expected/errors.npy"), rtol=TOLERANCE)


def test_a_progress_model_gives_the_same_band(library):
    lower, upper = genprof.load_model(library / "progress.npz").band(ASKED, coverage=0.8)
    assert_same_runs(lower, library / "expected/band-lower.npz")
    assert_same_runs(upper, library / "expected/band-upper.npz")
