import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.openflow.probes import FRESH_FOR, Probes
from ryu_sol.openflow.runtime import load

SENDER = SwitchPort(2**64 - 1, 0xFFFF_FF00)


def test_a_probe_names_its_sender_until_it_is_stale():
    probes = Probes()
    frame = probes.frame(SENDER, 10) + bytes(8)
    assert probes.sender(frame, 10 + FRESH_FOR - 0.1) == SENDER
    assert probes.sender(frame, 10 + FRESH_FOR + 0.1) is None


def test_another_controller_s_probe_counts_for_nothing():
    assert Probes().sender(Probes().frame(SENDER, 0), 0) is None


def test_a_probe_is_sound_lldp_that_ryu_s_discovery_passes_over():
    frame, discovery = Probes().frame(SENDER, 0), load("topology.switches").LLDPPacket
    lldp = load("lib.packet.packet").Packet(frame)[1]
    assert lldp.tlvs[0].chassis_id == b"sol:ffffffffffffffff"
    with pytest.raises(discovery.LLDPUnknownFormat):
        discovery.lldp_parse(frame)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 120), st.binary(max_size=40), st.integers(0, 40))
def test_no_edit_makes_a_probe_of_another_port(place, inserted, removed):
    probes = Probes()
    frame = probes.frame(SENDER, 0)
    assert probes.sender(frame[:place] + inserted + frame[place + removed :], 0) in (SENDER, None)
