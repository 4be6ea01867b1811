import pickle

import numpy as np
import pytest

from ryu_sol.errors import InputError
from ryu_sol.network.series import DemandSeries, matrix_order
from ryu_sol.network.topology import Network, Node

MATRICES = [{("0", "1"): 4.0}, {}, {("0", "1"): 2.0, ("2", "0"): 3.0}]


def test_a_series_behaves_as_the_list_of_its_matrices():
    series = DemandSeries.of(MATRICES)
    assert (list(series), series[-1], series[::2]) == (MATRICES, MATRICES[-1], MATRICES[::2])
    assert pickle.loads(pickle.dumps(series)) == series != MATRICES[:2]
    assert series.peak() == {("0", "1"): 4, ("2", "0"): 3}
    assert series.mean() == {("0", "1"): 2, ("2", "0"): 1}
    assert series.scaled(2).totals.tolist() == [8, 0, 10]


def test_a_slice_keeps_its_times():
    series = DemandSeries((("a", "b"),), np.ones((3, 1)), ("1:00", "1:05", "1:10"))
    assert series[1:].times == ("1:05", "1:10")
    with pytest.raises(InputError, match="a row for each time"):
        DemandSeries(series.pairs, series.volumes, ("1:00",))


@pytest.mark.parametrize(
    ("ids", "order"),
    [
        ("0 2 1", "0 1 2"),
        ("3 1 2", "1 2 3"),
        ("02 01", "01 02"),
        ("4 2 3", "4 2 3"),
        ("b a", "b a"),
    ],
)
def test_numbered_nodes_take_the_row_of_their_number(ids, order):
    assert matrix_order(Network([Node(name) for name in ids.split()], [])) == order.split()


def test_the_array_has_a_row_for_each_source():
    cube = DemandSeries.of(MATRICES).to_numpy(Network([Node(name) for name in "201"], []))
    assert cube[2].tolist() == [[0, 2, 0], [0, 0, 0], [3, 0, 0]]
