"""What happens when the command, or one of its workers, is killed."""

import subprocess
import sys
import time

import joblib
import psutil
import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux" or joblib.cpu_count() < 2, reason="no workers"),
]

WAITING = """
import os, sys, time
from upstate import cli, compat
from upstate.inference import cores, pools

def wait(*task):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)

compat.OWN_PROCESS.set()
cli.app = lambda: {start}
cli.main()
"""
STARTS = [f"list(cores.run(wait, [1, 2], pools.{pool}))" for pool in ("FORKS", "PROCESSES")]


def started(start):
    command = [sys.executable, "-c", WAITING.format(start=start)]
    parent = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    return parent, [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("start", STARTS)
def test_workers_end_with_their_parent(start):
    parent, workers = started(start)
    parent.kill()
    parent.wait()
    deadline = time.monotonic() + 30
    while any(map(alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(alive, workers))


@pytest.mark.parametrize("start", STARTS)
def test_a_lost_worker_gives_one_line(start):
    parent, workers = started(start)
    workers[0].kill()
    said = parent.communicate(timeout=60)[1]
    assert parent.returncode == 1 and not alive(workers[1])
    assert said.startswith("Error: A worker process was killed") and "Traceback" not in said
