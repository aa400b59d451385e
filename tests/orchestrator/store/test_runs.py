"""The index that spares a resumed campaign the opening of its runs."""

from unittest import mock

import pytest

from genprof.errors import InputError
from orchestrator.store.runs import RunStore
from tests.orchestrator.in_process import campaign_text, measure_here
from workers.hosts.base import RunResult

CAMPAIGN = campaign_text("contexts = 4; runs = 1; holdout = 1")


def test_a_resume_opens_no_run_to_know_that_nothing_changed(tmp_path):
    first = measure_here(tmp_path, CAMPAIGN)
    with mock.patch.object(RunStore, "_read", autospec=True, side_effect=RunStore._read) as read:
        assert measure_here(tmp_path, CAMPAIGN).content == first.content
    # The test's own look at the training runs.
    assert read.call_count == 4


def test_the_index_hides_neither_a_damaged_run_nor_depends_on_being_whole(tmp_path):
    first = measure_here(tmp_path, CAMPAIGN)
    (first.folder / ".keys/runs.json").write_text('{"version": 1, "runs": [')
    assert measure_here(tmp_path, CAMPAIGN).content == first.content
    next((first.folder / "measured").iterdir()).write_text("torn")
    with pytest.raises(InputError, match="is damaged"):
        measure_here(tmp_path, CAMPAIGN)


def test_a_simulated_run_that_a_power_cut_left_empty_is_made_again(tmp_path):
    first = measure_here(tmp_path, CAMPAIGN)
    next((first.folder / "measured").iterdir()).write_bytes(b"")
    again = measure_here(tmp_path, CAMPAIGN)
    assert len(again.runs) == 1 and again.content == first.content


@pytest.mark.parametrize(("source", "waits"), [("measured", 1), ("simulated", 0), ("replayed", 0)])
def test_only_a_measured_run_waits_for_the_disk(tmp_path, source, waits):
    first = measure_here(tmp_path, CAMPAIGN)
    subject, (context, _, profile) = first.subject, next(iter(first.training))
    with mock.patch.object(type(subject), "source", source), mock.patch("os.fsync") as fsync:
        first.driver.runs.put(subject, context, 7, "host0", RunResult(profile))
        assert fsync.call_count == waits
        first.driver.folder.write("other", b"content")
        assert fsync.call_count == waits + 1
