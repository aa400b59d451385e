"""A journal that the first release's agent wrote in the middle of a run, on a host made of plain files."""

import uuid
from pathlib import Path

from tests.release.stored import contents, run_genprof, unpack


def restore(host, boot):
    """Put the journal in `host` as if it had been written there during `boot`, restore, and give the tree as left."""
    unpack("host", host)
    (host / "state").chmod(0o700)
    for entry in (host / "state").iterdir():
        entry.write_text(entry.read_text().replace("/pinned", str(host)).replace("PINNED-BOOT", boot))
    left = contents(host / "tree")
    run_genprof("hosts", "restore", host / "campaign.toml")
    assert not list((host / "state").glob("undo-*"))
    return left


def test_every_knob_is_put_back(tmp_path):
    left = restore(tmp_path, Path("/proc/sys/kernel/random/boot_id").read_text().strip())
    assert left != contents(tmp_path / "expected")
    assert contents(tmp_path / "tree") == contents(tmp_path / "expected")
    assert not (tmp_path / "tree/sys/fs/resctrl/genprof-cpu0").exists()


def test_after_a_reboot_only_the_users_own_command_is_run(tmp_path):
    left = restore(tmp_path, str(uuid.UUID(int=0)))
    assert left["level"] == b"2\n"
    assert contents(tmp_path / "tree") == left | {"level": b"default\n"}
