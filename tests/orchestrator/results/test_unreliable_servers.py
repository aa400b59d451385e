"""Logging to a real MLflow server through a proxy that misbehaves."""

import http.client
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from orchestrator.campaign.settings import MlflowSettings
from orchestrator.results.tracking.location import OFFLINE, TrackingLocation
from orchestrator.results.tracking.records import RunRecord
from orchestrator.results.tracking.tracker import Tracker
from orchestrator.store.folder import CampaignFolder
from orchestrator.store.status import StatusBoard
from tests.system import answers, free_port, kill_family, wait_until

FILES = ["big.bin", *(f"profiles/{number}.bin" for number in range(12))]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("server")
    options = ["--workers=1", "--backend-store-uri=sqlite:///mlflow.db", f"--port={port}"]
    environment = {**os.environ, **OFFLINE, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (folder / "log").open("w") as log:
        command = [sys.executable, "-m", "mlflow", "server", *options]
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        wait_until(lambda: answers(f"http://127.0.0.1:{port}/health"), "the MLflow server", 400)
        yield port
    finally:
        kill_family(process.pid)
        process.wait()


@pytest.fixture
def proxy(server):
    """`rule(number, method, path)` may give a status to answer with instead, or "lose" to drop the server's answer."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            front.requests += 1
            status, content = front.rule(front.requests, self.command, self.path), b""
            if status in (None, "lose"):
                link = http.client.HTTPConnection("127.0.0.1", server)
                link.request(self.command, self.path, body, dict(self.headers))
                answer = link.getresponse()
                status, content = (502, b"") if status else (answer.status, answer.read())
                link.close()
                front.uploads += [self.path] * (self.command == "PUT")
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front:
        front.requests, front.uploads, front.rule = 0, [], lambda *_: None
        front.uri = f"http://127.0.0.1:{front.server_port}"
        threading.Thread(target=front.serve_forever, daemon=True).start()
        yield front
        front.shutdown()


@pytest.fixture
def client(server):
    from mlflow import MlflowClient

    return MlflowClient(f"http://127.0.0.1:{server}")


@pytest.fixture
def log(tmp_path, proxy, client):
    """Logs a campaign with one child. Gives the tracker, the warnings, and each run with its files."""
    (tmp_path / "profiles").mkdir()
    for name in [*FILES, "campaign.toml"]:
        (tmp_path / name).write_text(name * 10)
    tags, files = {"source": "simulated"}, [(tmp_path / "big.bin", ""), (tmp_path / "profiles", "")]
    parent = RunRecord("parent", "parent", tags, {"a": 1}, artifacts=[(tmp_path / "campaign.toml", "")], content="1")
    child = RunRecord("child", "child", tags, {"a": 1}, metrics={"dtw": [(0, 0.5)]}, artifacts=files, content="1")

    def log():
        board, settings = StatusBoard(CampaignFolder(tmp_path)), MlflowSettings(experiment=tmp_path.name)
        tracker = Tracker(TrackingLocation(tmp_path, proxy.uri), settings, tmp_path.name, parent, board)
        assert tracker.finish(parent, [child], "FINISHED")
        runs = client.search_runs([client.get_experiment_by_name(tmp_path.name).experiment_id])
        assert [run.info.status for run in runs] == ["FINISHED"] * 2
        (run,) = [run for run in runs if run.info.run_name == "child"]
        assert run.data.metrics == {"dtw": 0.5}
        listed = [file for place in (None, "profiles") for file in client.list_artifacts(run.info.run_id, place)]
        return tracker, "\n".join(board.warnings), sorted(file.path for file in listed if not file.is_dir)

    return log


@pytest.mark.parametrize("fault", [429, 503, "lose"])
def test_logging_finishes_when_one_request_in_five_fails(proxy, log, fault):
    proxy.rule = lambda number, *_: fault if number % 5 == 0 else None
    assert log()[1:] == ("", sorted(FILES))


def test_the_twin_of_a_run_whose_creation_was_repeated_is_removed(proxy, log):
    answers_to_creation = iter(["lose", None, "lose"])
    proxy.rule = lambda _, method, path: next(answers_to_creation, None) if path.endswith("runs/create") else None
    assert log()[1:] == ("", sorted(FILES))


def test_after_an_outage_no_file_is_sent_again(proxy, log):
    outage = iter([503] * 12)
    proxy.rule = lambda *_: next(outage, None) if len(proxy.uploads) >= 7 else None
    assert log()[1:] == ("", sorted(FILES))
    assert next(outage, None) is None
    assert len(proxy.uploads) == len(set(proxy.uploads)) == len(FILES) + 1


@pytest.mark.parametrize("status, reason", [(413, "too large"), (403, "403"), (200, "does not have it")])
def test_a_refused_file_costs_only_itself_and_is_tried_again_by_the_next_command(proxy, log, status, reason):
    proxy.rule = lambda _, method, path: status if method == "PUT" and path.endswith("big.bin") else None
    _, warnings, files = log()
    assert files == sorted(FILES[1:])
    assert "big.bin of the run 'child'" in warnings and reason in warnings
    proxy.rule, proxy.uploads = lambda *_: None, []
    assert log()[1:] == ("", sorted(FILES))
    assert len(proxy.uploads) == 1


def test_a_server_that_takes_no_file_is_no_success(proxy, log):
    proxy.rule = lambda _, method, path: 403 if method == "PUT" else None
    assert "took none" in log()[0].unserved


def test_a_plain_path_that_the_server_cannot_read_is_no_success(log, client, tmp_path, monkeypatch):
    # This path leads to each process's own working directory, as a plain one leads to each machine's own disk.
    client.create_experiment(tmp_path.name, "/proc/self/cwd/artifacts")
    monkeypatch.chdir(tmp_path)
    tracker, _, files = log()
    assert "cannot serve" in tracker.unserved
    assert files == []


def test_a_plain_path_that_both_share_is_fine(log, client, tmp_path):
    client.create_experiment(tmp_path.name, str(tmp_path / "shared"))
    tracker, warnings, files = log()
    assert (tracker.unserved, warnings, files) == (None, "", sorted(FILES))
