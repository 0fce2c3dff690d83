import io
import json
import subprocess
import sys

import pytest

from dtlc.frontends.explorer import jobs
from dtlc.frontends.explorer.worker import Superseded, Worker
from support import ROOT, python

DROPPED_IN_A_FINALISER = """
import signal, sys, time
from dtlc.frontends.explorer.worker import Superseded, Worker

worker = Worker(sys.stdout)
signal.signal(signal.SIGINT, worker.interrupted)
sys.unraisablehook = worker.swallowed
worker.requests.put({})
worker.may_drop = True

class Finalised:
    def __del__(self):
        worker.interrupted()

try:
    Finalised()
    for _ in range(3000):
        time.sleep(0.01)
except Superseded:
    print("dropped")
"""


def test_a_job_gives_way_though_the_request_came_during_a_finaliser():
    done = python("-c", DROPPED_IN_A_FINALISER)
    assert (done.stdout.strip(), done.stderr) == (b"dropped", b"")


def test_a_drop_that_a_library_turns_into_an_error_is_still_a_drop(monkeypatch, capsys):
    worker = Worker(replies := io.StringIO())

    def job(settings, details):
        worker.requests.put({})
        try:
            worker.interrupted()
        except Superseded:
            raise ValueError("Invalid affine transformation matrix") from None

    monkeypatch.setitem(jobs.JOBS, "plot", job)
    with pytest.raises(Superseded):
        worker.run({"number": 1, "job": "plot", "values": {}, "details": {}, "rule_file": None})
    assert (replies.getvalue(), capsys.readouterr().err) == ("", "")


def test_a_rule_file_that_writes_to_descriptor_1_spoils_no_reply(tmp_path):
    source = (ROOT / "examples" / "all_above.py").read_text()
    (rule_file := tmp_path / "rule.py").write_text(f"import os\nos.write(1, b'noise')\n{source}")
    values = {"arms": "2", "effect": "0.5", "endpoint": "normal"}
    request = {"number": 1, "job": "design", "values": values, "details": {}}
    command = [sys.executable, "-m", "dtlc.frontends.explorer.worker"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        worker.stdin.write(json.dumps(request | {"rule_file": str(rule_file)}).encode() + b"\n")
        worker.stdin.flush()
        last = next(reply for reply in map(json.loads, worker.stdout) if "done" in reply)
    assert last == {"number": 1, "done": True}


def test_a_job_is_not_dropped_in_the_middle_of_an_import(tmp_path):
    (tmp_path / "slow_module.py").write_text(
        "import _thread\n_thread.interrupt_main()\nWHOLE = len('a')"
    )
    script = DROPPED_IN_A_FINALISER.replace("    Finalised()", "    import slow_module")
    done = python("-c", f"{script}print(slow_module.WHOLE)", cwd=tmp_path)
    assert (done.stdout.split(), done.stderr) == ([b"dropped", b"1"], b"")
