"""The fixtures tell nothing of the machine that wrote them."""

import io
import re
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.release.stored import FIXTURES, unpack

ARCHIVES = ["campaign", "host", "library"]
TRACES = re.compile(
    rb"/(?:home|root|Users|tmp|var|usr|opt|mnt|srv|work\w*)/[\w.-]+"
    rb"|site-packages"
    rb"|file:///(?!pinned/)[\w.-]+"
    rb"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"  # a boot id
)


def layers(name, content):
    """A file's name and bytes, and those of all that is packed or compressed in it."""
    yield name.encode()
    yield content
    if name.endswith(".tar.xz"):
        with tarfile.open(fileobj=io.BytesIO(content)) as archive:
            for member in archive:
                yield from layers(member.name, archive.extractfile(member).read())
    elif name.endswith(".npz"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                yield from layers(member, archive.read(member))
    elif name.endswith(".npy"):
        # NumPy stores text with four bytes a character.
        yield content.replace(b"\0", b"")
    elif name.endswith(".parquet"):
        table = pq.ParquetFile(pa.BufferReader(content)).read()
        yield repr((table.schema.metadata, table.to_pydict())).encode()


def test_no_path_of_a_real_machine_is_stored():
    paths = sorted(FIXTURES.iterdir())
    assert [path.name for path in paths] == [f"{name}.tar.xz" for name in ARCHIVES]
    for path in paths:
        assert not {trace for layer in layers(path.name, path.read_bytes()) for trace in TRACES.findall(layer)}


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archive_names_no_owner(name):
    with tarfile.open(FIXTURES / f"{name}.tar.xz") as archive:
        assert {(member.uname, member.gname, member.uid, member.gid) for member in archive} == {("", "", 0, 0)}


def test_the_campaign_names_no_real_user_or_host(tmp_path):
    out = unpack("campaign", tmp_path) / "genprof-out"
    with closing(sqlite3.connect(out / "mlflow.db")) as database:
        users = database.execute("SELECT user_id FROM runs UNION SELECT value FROM tags WHERE key = 'mlflow.user'")
        assert {user for (user,) in users} <= {"", "unknown"}
    assert set(pq.read_table(out / "pinned/measured")["host"].to_pylist()) <= {"xeon1", "xeon2"}
