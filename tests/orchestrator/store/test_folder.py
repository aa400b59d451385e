import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.errors import InputError
from orchestrator.campaign.keys import slug
from orchestrator.commands.out_option import output_folder
from orchestrator.store.folder import CampaignFolder


def test_a_unit_is_held_only_whole_and_under_its_key(tmp_path):
    folder = CampaignFolder(tmp_path)
    folder.store("models/a.npz", "first", b"content", ["careful"])
    assert folder.holds("models/a.npz", "first")
    assert folder.warnings_of("models/a.npz") == ["careful"]
    assert not folder.holds("models/a.npz", "second")
    (tmp_path / "models/a.npz").write_bytes(b"cont")
    assert not folder.holds("models/a.npz", "first")


def test_pruning_spares_what_users_put_there(tmp_path):
    folder = CampaignFolder(tmp_path)
    for name in ("figures/kept.png", "figures/old/gone.png"):
        folder.store(name, "key", b"")
    (tmp_path / "figures/mine.png").touch()
    folder.keep_only("figures", ["figures/kept.png"])
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == ["kept.png", "mine.png"]


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="no campaign wrote"), CampaignFolder(tmp_path).claimed():
        pass


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "format.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match="Upgrade genprof"), CampaignFolder(tmp_path).claimed():
        pass


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_makes_a_harmless_file_name_of_its_own(one, other):
    assert "/" not in slug(one)
    assert not slug(one).startswith((".", "-", "_"))
    assert (slug(one) == slug(other)) == (one == other)


def test_output_never_lands_in_a_ray_jobs_directory(tmp_path, monkeypatch):
    job = tmp_path / "session/runtime_resources/working_dir_files/_ray_pkg_1"
    job.mkdir(parents=True)
    monkeypatch.chdir(job)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert output_folder("genprof-out") == tmp_path / "home/genprof-out"
    with pytest.raises(InputError, match="Ray deletes"):
        output_folder(str(job / "out"))


def test_a_table_keeps_its_hard_link_until_its_content_changes(tmp_path):
    folder, table, link = CampaignFolder(tmp_path), tmp_path / "table.csv", tmp_path / "link"
    folder.write_csv("table.csv", pd.DataFrame({"é": [1.0]}))
    link.hardlink_to(table)
    folder.write_csv("table.csv", pd.DataFrame({"é": [1.0]}))
    assert table.samefile(link)
    folder.write_csv("table.csv", pd.DataFrame({"é": [2.0]}))
    assert (table.read_bytes(), link.read_bytes()) == ("é\n2\n".encode(), "é\n1\n".encode())


def test_claiming_removes_only_what_a_killed_writer_left(tmp_path):
    folder = CampaignFolder(tmp_path)
    with folder.claimed():
        for name in (".report.html.7.partial", "models/a/.b.npz.7.partial", "models/a/notes.partial"):
            folder.write(name, b"content")
    with folder.claimed():
        assert [path.name for path in tmp_path.rglob("*.partial")] == ["notes.partial"]
