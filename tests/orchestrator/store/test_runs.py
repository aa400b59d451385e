"""The index that spares a resumed campaign the opening of its runs."""

from unittest import mock

import pytest

from genprof.errors import InputError
from orchestrator.store.runs import RunStore
from tests.orchestrator.in_process import campaign_text, measure_here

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
