import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import loky
import pytest

from ryu_sol import InputError
from ryu_sol.analysis.sweep import sweep
from ryu_sol.paths import executors
from ryu_sol.paths.executors import cluster, run_each
from ryu_sol.paths.generation import generate_paths
from ryu_sol.paths.predicates import avoids
from tests.oracle.samples import sample


@pytest.fixture
def every_job_is_long(monkeypatch):
    monkeypatch.setattr(executors, "_TRIAL", -1)
    monkeypatch.setattr(executors, "_WORTH_PROCESSES", -1)
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)


def test_a_short_job_stays_in_this_process_and_reports_progress():
    told = []
    pids = run_each(lambda _: os.getpid(), "ab", progress=lambda *state: told.append(state))
    assert (pids, told) == ([os.getpid()] * 2, [(1, 2), (2, 2)])


def test_a_long_job_moves_to_other_processes_and_keeps_its_order(every_job_is_long):
    numbers, pids = zip(*run_each(lambda n: (n, os.getpid()), range(450)), strict=True)
    assert numbers == tuple(range(450)) and os.getpid() not in pids


def test_work_that_cannot_be_sent_is_done_here(every_job_is_long):
    lock = threading.Lock()
    assert run_each(lambda n: n + lock.locked(), range(3)) == [0, 1, 2]


def test_an_error_in_the_work_reaches_the_caller():
    with ThreadPoolExecutor(2) as threads, pytest.raises(ZeroDivisionError):
        run_each(lambda n: 1 / n, range(3), threads)


def test_a_dask_cluster_gives_the_same_paths_and_the_same_sweep():
    distributed = pytest.importorskip("distributed")
    network, classes = sample(1, boxes=True)

    def results(executor):
        paths = generate_paths(network, classes, avoids("s0"), executor=executor)
        return paths, sweep("te", network, classes, executor=executor)

    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **private) as local,
        cluster(local.scheduler_address) as executor,
    ):
        assert os.getpid() not in run_each(lambda _: os.getpid(), "ab", executor)
        assert results(executor) == results(None)


def test_a_scheduler_that_does_not_answer_is_named():
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach"), cluster(address, timeout=0.2):
            pass
