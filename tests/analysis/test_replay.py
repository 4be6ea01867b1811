"""Replays on networks small enough that every figure can be worked out by hand."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from ryu_sol import (
    InputError,
    Link,
    Middlebox,
    Network,
    Node,
    Policy,
    Settings,
    baselines,
    make_plan,
    read_topology,
    replay,
    traffic_classes,
)
from ryu_sol.analysis.replay import series as replay_series
from ryu_sol.analysis.scaling import factor_for
from ryu_sol.network.series import DemandSeries
from tests.oracle import arcflow

EXACT = Settings(gap=1e-5)
AB, AC, BC = ("a", "b"), ("a", "c"), ("b", "c")


def network_of(*links, boxes=()):
    ends = dict.fromkeys(end for link in links for end in link[:2])
    return Network([Node(end) for end in ends], [Link(*link) for link in links], boxes)


TRIANGLE = network_of((*AB, 10), (*BC, 10), (*AC, 10))


def column(done, scheme, measure):
    return pytest.approx([getattr(score, measure) for score in done.of(scheme)], abs=2e-3)


def test_a_plan_is_scored_on_the_matrix_that_follows_its_own():
    # Alone, a-c is best split evenly; beside an equal b-c, each is best sent directly.
    series = [{AC: 4}, {AC: 4, BC: 4}, {AC: 4, BC: 4}]
    done = replay(TRIANGLE, series, ["ecmp", "last", "optimal"], settings=EXACT)
    assert column(done, "optimal", "utilisation") == [0.4, 0.4]
    assert column(done, "te@last", "utilisation") == [0.6, 0.4]
    assert column(done, "te@last", "ratio") == [1.5, 1]
    assert column(done, "te@last", "unplanned") == [0.5, 0]
    assert done.of("te@last")[0].stretch == pytest.approx(1.25, abs=2e-3)
    assert column(done, "ecmp", "stretch") == [1, 1]
    assert done.summary()["te@last"]["ratio"]["mean"] == pytest.approx(1.25, abs=2e-3)


@pytest.mark.parametrize(
    ("timing", "stale"),
    [
        ({"lag": 0}, []),
        ({"lag": 1}, [4]),
        ({"lag": 2}, [4, 5]),
        ({"lag": 1, "period": 3}, [4, 5]),
        ({"lag": 0, "period": 4}, [4, 5, 6]),
    ],
)
def test_a_lag_and_a_period_delay_the_plan_for_new_traffic(timing, stale):
    series = [{AC: 4}] * 3 + [{AC: 4, BC: 4}] * 4
    done = replay(TRIANGLE, series, ["last"], settings=EXACT, first=3, **timing)
    assert [score.matrix for score in done.scores if score.ratio > 1.01] == stale


def test_history_is_ready_for_traffic_that_comes_and_goes():
    series = [{AC: 4, BC: 4}, {AC: 4}] * 4 + [{AC: 4, BC: 4}]
    last, history = replay(TRIANGLE, series, ["last", "history"], settings=EXACT, first=9).scores
    assert (last.ratio, last.unplanned) == pytest.approx((1.5, 0.5), abs=2e-3)
    assert (history.ratio < 1.4, history.unplanned) == (True, 0)


def test_a_fixed_plan_keeps_its_fractions_and_an_empty_interval_is_skipped(caplog):
    plan = make_plan("te", TRIANGLE, {AC: 1}, settings=EXACT)
    done = replay(TRIANGLE, [{AC: 2}, {}, {AC: 6}], [plan, "first", "last"], settings=EXACT)
    assert [(score.matrix, score.scheme) for score in done.scores] == [
        (3, "plan"),
        (3, "te@first"),
        (3, "te@last"),
    ]
    assert [score.utilisation for score in done.scores] == pytest.approx([0.3] * 3, abs=2e-3)
    assert "empty matrices are not scored: 1" in caplog.text


def test_a_failure_moves_traffic_and_a_lost_switch_loses_its_own():
    series, failures = [{AC: 4, AB: 1}] * 4, ["c-a@2", "switch:b@4-"]
    done = replay(TRIANGLE, series, ["shortest", "last"], settings=EXACT, lag=0, failures=failures)
    assert [s.failed for s in done.of("shortest")] == [(), ("link:a-c",), (), ("switch:b",)]
    assert column(done, "shortest", "utilisation") == [0.4, 0.5, 0.4, 0.4]
    assert column(done, "shortest", "moved") == [0, 0.8, 0.8, 0]
    assert column(done, "te@last", "moved") == [0, 0.5, 0.5, 0.3]
    assert column(done, "te@last", "loss") == [0, 0, 0, 0.2]
    assert column(done, "shortest", "loss") == [0, 0, 0, 0.2]


def test_random_failures_depend_only_on_their_seed():
    def failed(seed):
        done = replay(TRIANGLE, [{AC: 1}] * 6, ["ecmp"], failures=[f"random:1:{seed}"])
        return [score.failed for score in done.scores]

    assert failed(1) == failed(1) != failed(2)


@pytest.mark.parametrize("scheme", ["ecmp", "optimal"])
def test_what_an_overloaded_link_drops_does_not_load_the_next(scheme):
    # Half of a-c passes a-b. Its 10 and b-c's 15 then share a link of 20.
    line = network_of((*AB, 10), (*BC, 20))
    [score] = replay(line, [{AC: 20, BC: 15}], [scheme]).scores
    assert (score.utilisation, score.loss) == pytest.approx((2, 1 - 20 / 35), abs=1e-5)


def test_traffic_that_an_application_turns_away_is_lost():
    [score] = replay(TRIANGLE, [{AC: 25}], ["maxflow"], settings=EXACT, lag=0).scores
    assert (score.scheme, score.loss) == ("maxflow@last", pytest.approx(0.2, abs=1e-3))


def test_chains_count_in_loads_and_in_the_fewest_hops():
    boxes = [Middlebox("zip", ("zip",), "b", volume_factor=0.5)]
    network, policies = (
        network_of((*AB, 10), (*BC, 2), (*AC, 1), boxes=boxes),
        [Policy(chain="zip")],
    )
    [score] = replay(network, [{AC: 8}], ["ecmp"], policies=policies).scores
    assert (score.utilisation, score.stretch, score.loss) == pytest.approx((2, 1, 0.5))


def _random_case(count):
    graph = nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=2)
    random = np.random.default_rng(2)
    nx.set_edge_attributes(graph, {edge: random.integers(20, 60) for edge in graph.edges}, "bw")
    network = read_topology(graph)
    pairs = tuple((a, b) for a in network.node_index for b in network.node_index if a != b)
    return network, DemandSeries(pairs, random.lognormal(size=(count, len(pairs))))


def _least_utilisation(network, demands):
    return arcflow.te(network, traffic_classes(demands))


def test_the_optimum_and_the_baselines_agree_with_independent_ones():
    network, series = _random_case(3)
    done = replay(network, series, ["shortest", "ecmp", "optimal"])
    for at, demands in enumerate(series):
        expected = (
            *baselines(network, traffic_classes(demands)),
            _least_utilisation(network, demands),
        )
        found = [score.utilisation for score in done.scores[3 * at : 3 * at + 3]]
        assert found == pytest.approx(expected, rel=2e-3)


def test_scaling_brings_the_hardest_matrix_to_the_utilisation():
    network, series = _random_case(12)
    scaled = series.scaled(factor_for(0.8, network, series))
    assert max(_least_utilisation(network, each) for each in scaled) == pytest.approx(0.8, rel=3e-3)


def test_runs_on_an_executor_join_up_in_order(monkeypatch):
    monkeypatch.setattr(replay_series, "_PLANS_A_RUN", 2)
    series, told = [{AC: rate} for rate in range(1, 7)], []
    with ThreadPoolExecutor(1) as pool:
        shared = {"executor": pool, "progress": lambda *done: told.append(done)}
        done = replay(TRIANGLE, series, ["shortest"], failures=["a-c@3"], **shared)
    assert column(done, "shortest", "utilisation") == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert column(done, "shortest", "moved") == [0, 0, 1, 1, 0, 0]
    assert told[-1] == (6, 6)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"schemes": ["ecpm"]}, "did you mean 'ecmp'"),
        ({"schemes": ["last", "te"]}, "each once"),
        ({"lag": 2}, "leaves none of the 2 matrices"),
        ({"first": 1}, "within 2 to 2"),
        ({"failures": ["a-d"]}, "unknown part to fail 'a-d'"),
        ({"failures": ["a-b@3"]}, "not within matrices 1 to 2"),
        ({"failures": ["random:4"]}, "more links than the 3"),
    ],
)
def test_a_replay_that_cannot_be_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        replay(TRIANGLE, [{AC: 1}] * 2, **asked)


@pytest.mark.parametrize("volume", [1e-6, 0.05, 12])
def test_the_optimum_and_the_scaling_do_not_depend_on_the_unit_of_the_demands(volume):
    series = DemandSeries.of([{AC: volume}] * 2)
    done = replay(TRIANGLE, series, ["ecmp", "last", "history"], settings=EXACT)
    assert [score.ratio for score in done.scores] == pytest.approx([2, 1, 1], rel=2e-3)
    assert factor_for(0.5, TRIANGLE, series) == pytest.approx(10 / volume, rel=2e-3)
