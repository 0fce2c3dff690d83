from support import python

DROPPED_IN_A_FINALISER = """
import signal, sys, time
from dtlc.explorer.worker import Superseded, Worker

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
