import os
import re
import subprocess
import sys

import pytest

from orchestrator.campaign.file import campaign_keys, load_campaign
from tests.locations import ROOT

GOOD = """
name = "small"
seed = 1

[grid]
cache = "2:6"
frequency = [1.2, 2.3]

[measure]
contexts = 5
holdout = 2
runs = 2

[[benchmarks]]
name = "fft"

[[hosts]]
name = "one"
kind = "simulated"
"""
SSH = 'kind = "ssh"\naddress = "root@127.0.0.1:1"\n'


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("contexts", "contxts", ["measure.contxts", "Did you mean 'contexts'?"]),
        ("[measure]", "[mesure]", ["mesure", "'measure'"]),
        ('name = "small"', 'nmae = "small"', ["nmae", "Did you mean 'name'?"]),
        ("runs = 2", "runs = 2\nmethods = []", ["measure.methods", "under [model]"]),
        ("runs = 2", 'runs = "2"', ["measure.runs", "integer", "without quotes"]),
        ("runs = 2", "runs = 0", ["measure.runs", "1"]),
        ("runs = 2", "interval = nan", ["measure.interval", "finite"]),
        ("runs = 2", "interval = 0,01", ["line 12", "point"]),
        ("runs = 2", 'counters = ["instuctions"]', ["instuctions", "'instructions'"]),
        ("runs = 2", '[model]\nmethods = ["papr"]', ["model.methods[1]", "'paper'"]),
        ("holdout = 2", "holdout = 6", ["holdout", "10 contexts"]),
        ("holdout = 2", "holdout = -1", ["measure.holdout", '"rest"']),
        ('"2:6"', '"6:2"', ["grid", "upwards"]),
        ('"2:6"', '"1:900000"', ["grid", "limit"]),
        ('"2:6"', "\u201c2:6\u201d", ["line 6", "curly"]),
        ("cache =", "method =", ["grid", "'method'", "Rename"]),
        ('"small"', '"../up"', ["name", "slashes"]),
        ('"fft"', '"f\\rft"', ["benchmark", "carriage return"]),
        ("cache =", f"{'c' * 201} =", ["axis", "over 200"]),
        ('"fft"', '"ftt"', ["ftt", "'fft'"]),
        ('"simulated"', '"simulate"', ["hosts[1].kind", "'simulated'"]),
        ("kind =", "knid =", ["hosts[1].knid", "'kind'"]),
        ("[[hosts]]", "[hosts]", ["[[hosts]]"]),
        ('kind = "simulated"', SSH, ["'fft' has no command"]),
        ('kind = "simulated"', SSH + "cor = 1", ["hosts[1].cor", "'core'"]),
        ('kind = "simulated"', SSH + '[hosts.knobs.level]\naply = ["x"]', ["hosts[1].knobs.level.aply", "'apply'"]),
        ('kind = "simulated"', 'kind = "replay"\ntable = "gone.csv"', ["gone.csv"]),
        ('kind = "simulated"', 'kind = "simulated"\n[[hosts]]\nname = "one"\nkind = "simulated"', ["'one' appears 2"]),
        ("runs = 2", '[mlflow]\nuri = "http://me:hunter2@127.0.0.1"', ["mlflow.uri", "MLFLOW_TRACKING_PASSWORD"]),
        ("runs = 2", '[mlflow]\nuri = "127.0.0.1:5000"', ["mlflow.uri", "http://"]),
        ("runs = 2", '[mlflow]\nuri = "sqlite:///runs.db"', ["mlflow.uri", "full"]),
    ],
)
def test_a_fault_gets_one_message_with_its_place_and_remedy(cli, tmp_path, old, new, expected):
    path = tmp_path / "campaign.toml"
    path.write_text(GOOD.replace(old, new))
    done = cli("run", path, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "hunter2" not in done.stderr
    for words in [str(tmp_path), *expected]:
        assert words in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "clean.toml").write_text(GOOD)
    (tmp_path / "saved.toml").write_text(GOOD, encoding, newline="\r\n")
    assert load_campaign(tmp_path / "saved.toml").settings == load_campaign(tmp_path / "clean.toml").settings


@pytest.mark.parametrize("spelt", ['"s3cr#t\\u0041\\"y"', "'s3cr#t\"y'", '"""\ns3cr#t\ny""""', "'''s3cr#t'yy'''"])
def test_the_copy_of_the_file_hides_environment_values(tmp_path, spelt):
    text = GOOD.replace('"fft"', '"fft"  # it\'s "short\nenvironment = { THREADS = "4", TOKEN = SPELT }')
    (tmp_path / "campaign.toml").write_text(text.replace("SPELT", spelt))
    assert load_campaign(tmp_path / "campaign.toml").public_text == text.replace("SPELT", '"(hidden)"')


def test_a_dry_run_counts_the_work_without_ray_or_a_file(tmp_path):
    (tmp_path / "campaign.toml").write_text(GOOD)
    script = (
        "import sys; from orchestrator.cli import main; main(['run', 'campaign.toml', '--dry-run']);"
        "assert not {'ray', 'mlflow'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "14 runs" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["campaign.toml"]


def test_a_name_that_the_locale_cannot_spell_gets_a_message(tmp_path):
    (tmp_path / "campaign.toml").write_text(GOOD.replace("small", "Zo\u00eb \U0001f469\u200d\U0001f527"), "utf-8")
    command = [sys.executable, "-m", "orchestrator", "run", tmp_path / "campaign.toml", "--dry-run"]
    done = subprocess.run(command, env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), "PYTHONUTF8=1" in done.stderr) == (1, 1, True)


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from orchestrator import cli\n"
        "for command in cli.COMMANDS: cli.build_parser(command)\n"
        "print(*{'numpy', 'pandas', 'pydantic', 'ray', 'mlflow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_every_example_is_valid(cli, example):
    assert cli("run", example, "--dry-run").returncode == 0


def test_init_writes_a_valid_campaign_and_never_overwrites(cli, tmp_path):
    path = tmp_path / "mine.toml"
    assert cli("init", path).returncode == 0
    assert cli("run", path, "--dry-run").returncode == 0
    path.write_text("edited")
    assert cli("init", path).returncode == 2
    assert path.read_text() == "edited"


def test_the_reference_lists_every_key():
    manual = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("campaign", "hosts", "tasksets", "realtime"))
    names = {key.rpartition(".")[2] for key in campaign_keys()}
    assert [name for name in names if not re.search(rf"`{name}`|\[{name}]|\n{name} = ", manual)] == []
