"""The agent's life: answer requests one at a time, and put the host back however it ends."""

from __future__ import annotations

import importlib
import os
import queue
import select
import threading
import traceback
from contextlib import suppress
from typing import Any, Iterator

from workers.agent.faults import Aborted, Fault
from workers.agent.lifeline import Lifeline
from workers.agent.protocol import GREETING, Sender, messages
from workers.agent.session import Session

# Each is called as function(session, **arguments) on the main thread, and returns JSON values.
OPERATIONS = {
    "configure": "workers.agent.session:configure",
    "check": "workers.agent.survey:check",
    "take": "workers.agent.session:take",
    "measure": "workers.agent.measuring:measure",
    "try briefly": "workers.agent.measuring:try_briefly",
    "describe": "workers.agent.probes:describe",
    "probe": "workers.agent.probes:probe",
    "end probes": "workers.agent.probes:end_probes",
    "install": "workers.agent.kernel.install:install",
    "taskset": "workers.agent.realtime.supervisor:run_taskset",
}


def serve() -> None:
    session = Session(Lifeline())
    requests: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    _write(b"\n" + GREETING)
    sender = Sender(_write)
    _listen_in_background(session, requests)
    try:
        with suppress(Aborted):
            while True:
                session.lifeline.wait(60 if requests.empty() else 0)
                if not requests.empty():
                    sender.send(_answer(session, requests.get()))
    finally:
        sender.send({"farewell": session.lifeline.cut_because, "not_restored": session.release()})
        sender.finish(2)


def _answer(session: Session, request: dict[str, Any]) -> dict[str, Any]:
    try:
        module, function = OPERATIONS[request["operation"]].split(":")
        return {"value": getattr(importlib.import_module(module), function)(session, **request["arguments"])}
    except Fault as fault:
        return {"fault": fault.kind, "message": str(fault)}
    except OSError as error:
        return {"fault": "passing", "message": f"the host refused a step of {request['operation']!r}: {error}"}
    except Exception:
        session.lifeline.cut("the agent failed")
        return {"fault": "host", "message": f"the agent failed:\n{traceback.format_exc()}"}


def _listen_in_background(session: Session, requests: queue.SimpleQueue[dict[str, Any]]) -> None:
    def listen() -> None:
        try:
            for message in messages(_chunks(session)):
                if message["operation"] == "stop":
                    session.lifeline.cut("the host was closed")
                    return
                requests.put(message)
                session.lifeline.wake()
        finally:
            session.lifeline.cut("the driver was lost")

    threading.Thread(target=listen, daemon=True).start()


def _chunks(session: Session) -> Iterator[bytes]:
    """What the driver sends, until it hangs up or falls silent."""
    while select.select([0], [], [], session.silence)[0]:
        chunk = os.read(0, 1 << 16)
        if not chunk:
            return
        if session.lock:
            session.lock.show_life()
        yield chunk


def _write(data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(1, rest) :]
