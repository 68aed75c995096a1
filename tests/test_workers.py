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
import psutil
from upstate import cli, compat
from upstate.inference import cores, pools

def wait(command):
    if os.getpid() != command:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(600)
    while psutil.Process().children():  # the command's own task lasts as long as its forks do
        time.sleep(0.05)

compat.OWN_PROCESS.set()
cli.app = lambda: {start}
cli.main()
"""
STARTS = [
    "list(cores.run(wait, [os.getpid()] * 3, pools.FORKS, workers=3))",
    "list(cores.run(wait, [os.getpid()] * 2, pools.PROCESSES))",
]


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


SHARING = """
import os, time
from upstate import compat
from upstate.inference import cores, pools

def square(n):
    time.sleep(0.05)
    if n == {failing}:
        raise KeyError(n)
    return n * n, os.getpid(), pools.can_fork()

compat.OWN_PROCESS.set()
squares, processes, could_fork = zip(*cores.run(square, range(40), pools.FORKS, workers=3))
print(squares == tuple(n * n for n in range(40)), len({{*processes}}), os.getpid() in processes)
print(any(could_fork), pools.can_fork())
"""


def shared(failing):
    command = [sys.executable, "-c", SHARING.format(failing=failing)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_the_command_shares_tasks_with_its_forks_and_keeps_their_order():
    assert shared(None).stdout.split() == ["True", "3", "True", "False", "True"]


@pytest.mark.parametrize("failing", range(3))
def test_a_task_that_raises_in_any_process_ends_the_run_with_its_error(failing):
    done = shared(failing)
    assert done.returncode == 1 and done.stderr.endswith(f"KeyError: {failing}\n")
