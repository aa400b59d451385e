import io
import json
import zipfile
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.xeon import COUNTERS, simulate_run
from genprof.errors import InputError
from genprof.formats.model_file import load_model, save_model
from genprof.methods import METHODS, fit
from genprof.methods.base import READOUTS
from genprof.profiles import ProfileSet

AXES = ("cache", "frequency")
WANTED = list(product((3, 10, 17), (1.3, 2.0)))


@pytest.fixture(scope="module")
def measured():
    rng = np.random.default_rng(0)
    keys = product(product((2, 8, 20), (1.2, 2.3)), range(2))
    runs = ((c, run, simulate_run("fft", dict(zip(AXES, c, strict=True)), rng)) for c, run in keys)
    return ProfileSet.from_runs(AXES, COUNTERS, runs)


@pytest.fixture(scope="module")
def saved(measured, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "nearest.model"
    save_model(fit(measured, "nearest", interval=0.5), path)
    return path


def rewritten(saved, path, name, change):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return path


@pytest.mark.parametrize("method", METHODS)
def test_a_loaded_model_generates_the_same_whatever_the_batches(measured, tmp_path, method):
    model = fit(measured, method)
    save_model(model, tmp_path / "first")
    loaded = load_model(tmp_path / "first")
    for readout in READOUTS:
        whole = model.generate(WANTED, readout=readout, seed=4)
        parts = [loaded.generate(context, readout=readout, seed=4) for context in reversed(WANTED)][::-1]
        np.testing.assert_array_equal(np.concatenate([part.counts for part in parts]), whole.counts)
        np.testing.assert_array_equal(np.concatenate([part.time for part in parts]), whole.time)
    assert not np.array_equal(whole.counts, model.generate(WANTED, readout="sample", seed=5).counts)
    for name, again in {"loaded": loaded, "refitted": fit(measured, method)}.items():
        save_model(again, tmp_path / name)
        assert (tmp_path / name).read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3, "axes": None}, "version 3, newer.*Upgrade"),
        ({"method": "os.system"}, "a method that this genprof lacks"),
        ({"format": "other"}, "not a genprof model"),
        ({"axes": 3}, "no valid 'axes'"),
        ({"arrays": ["absent"]}, "damaged"),
    ],
)
def test_a_header_that_cannot_be_used_is_refused(saved, tmp_path, change, message):
    path = rewritten(saved, tmp_path / "odd", "model.json", lambda text: json.dumps(json.loads(text) | change))
    with pytest.raises(InputError, match=f"odd: .*{message}"):
        load_model(path)


def test_an_array_of_objects_is_never_unpickled(saved, tmp_path):
    stream = io.BytesIO()
    np.save(stream, np.array([{}], dtype=object), allow_pickle=True)
    with pytest.raises(InputError, match="holds objects"):
        load_model(rewritten(saved, tmp_path / "odd", "time.npy", lambda _: stream.getvalue()))


@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_anywhere_is_refused_or_harmless(saved, place, cut):
    data = bytearray(saved.read_bytes())
    index = int(place * len(data))
    data[index] ^= 0x55
    damaged = saved.with_name("damaged")
    damaged.write_bytes(data[:index] if cut else data)
    try:
        save_model(load_model(damaged), damaged)
    except InputError as error:
        assert str(error).startswith(f"{damaged}: ")
    else:
        assert damaged.read_bytes() == saved.read_bytes()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: cannot be read"):
        load_model(tmp_path / "absent")


def test_a_failed_save_leaves_the_old_file(saved, tmp_path):
    path, model = tmp_path / "model", load_model(saved)
    save_model(model, path)
    model.arrays["unsavable"] = np.array([{}], dtype=object)
    with pytest.raises(ValueError, match="pickle"):
        save_model(model, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [saved.read_bytes()]
