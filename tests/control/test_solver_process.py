import os
import select
import signal
import subprocess
import sys

import pytest

from ryu_sol.control.actions import Solve
from ryu_sol.control.workers import solver_process
from ryu_sol.control.workers.solver_process import SolverProcess
from ryu_sol.model.settings import Settings
from ryu_sol.network.traffic import TrafficClass
from tests.dataplane.cases import network

RECIPE = """
import os, time
from ryu_sol.recipes.te import te

def recipe(network, classes, *, does=""):
    print("noise on standard output", flush=True)
    if does == "die":
        os._exit(1)
    if does == "raise":
        1 / 0
    time.sleep(60 if does == "hang" else 0)
    return te(network, classes)
"""


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    file = tmp_path_factory.mktemp("recipe") / "mine.py"
    file.write_text(RECIPE)
    solver, net = SolverProcess(), network("1-2", "1 2")

    def run(does, time_limit=20):
        classes, settings = [TrafficClass("1", "2", 5e9)], Settings(time_limit=time_limit)
        return solver.solve(Solve(str(file), {"does": does}, net, classes, settings, None))

    yield run
    solver.stop()


def test_a_recipe_may_print_raise_and_die(solve):
    assert "ZeroDivisionError" in solve("raise").error
    assert solve("die").error == "the solver process died"
    assert solve("").plan.objective == pytest.approx(0.5)


def test_a_solve_that_overruns_is_ended(solve, monkeypatch):
    monkeypatch.setattr(solver_process, "_GRACE", 0.1)
    assert "past its time limit" in solve("hang", time_limit=0.1).error


def test_the_child_ends_when_its_parent_is_killed():
    program = (
        "from ryu_sol.control.workers.solver_process import SolverProcess;"
        "solver = SolverProcess(); print(solver.start().pid, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        child = os.pidfd_open(int(parent.stdout.readline()))
        parent.send_signal(signal.SIGKILL)
    assert select.select([child], [], [], 20)[0]
    os.close(child)


def test_a_request_that_cannot_be_sent_is_a_failed_solve(solve):
    assert "could not be asked" in solve(lambda: None).error
    assert solve("").plan
