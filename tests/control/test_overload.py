import pytest

from ryu_sol import Link, Network, Node, Settings, TrafficClass
from ryu_sol.control.actions import Solve
from ryu_sol.control.install.rollout import NO_PLAN
from ryu_sol.control.replan.gain import excess
from ryu_sol.control.workers.solving import answer
from ryu_sol.model.repair import repaired


@pytest.mark.parametrize("app", ["te", "simple"])
def test_a_link_that_must_be_overloaded_does_not_excuse_another(app):
    links = [Link(*ends, 10e6) for ends in ("ab", "bc", "cd", "ce", "ed")]
    network = Network(list(map(Node, "abcde")), links)
    classes = [TrafficClass("a", "b", 20e6), TrafficClass("c", "d", 15e6)]
    shortest = repaired(NO_PLAN, network, classes)
    settings = Settings(time_limit=10, best_effort=True)
    solved = answer(Solve(app, {}, network, classes, settings, shortest))
    assert solved.plan.objective == pytest.approx(2)
    assert excess(solved.plan, network) == pytest.approx(10e6, rel=0.01)
    assert solved.gain == pytest.approx(5 / 35, rel=0.03)
