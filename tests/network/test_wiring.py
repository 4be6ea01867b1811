import pytest

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Host, Link, Middlebox, Network, Node
from ryu_sol.network.wiring import wired


@pytest.mark.parametrize(
    ("ids", "dpids"),
    [(["7", "3"], [7, 3]), (["0", "1"], [1, 2]), (["x", "9"], [1, 2]), (["1", "01"], [1, 2])],
)
def test_ids_are_dpids_only_where_all_of_them_can_be(ids, dpids):
    assert [node.dpid for node in wired(Network([Node(i) for i in ids], [])).nodes] == dpids


def test_given_ports_stay_and_the_rest_take_free_ones():
    box = Middlebox("fw", ("fw",), "1", in_port=2)
    network = wired(Network([Node("1"), Node("2")], [Link("1", "2", 1)], [box]))
    assert network.middleboxes == (box,)
    assert (network.links[0].src_port, network.links[0].dst_port) == (3, 2)
    assert network.hosts[1] == Host("h2", "2", 1, "02:00:00:00:00:02", ("10.0.0.2", "fd00::2"))
    assert wired(network) == network


def test_a_port_with_two_uses_is_refused():
    box = Middlebox("fw", ("fw",), "1", in_port=2)
    with pytest.raises(InputError, match="port 2 of switch 1 has both a host and middlebox fw"):
        wired(Network([Node("1")], [], [box], [Host("h", "1", 2)]))
