import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.control.discovery.links import Probe, SwitchPort
from ryu_sol.openflow.probes import FRESH_FOR, ControlDelays, Probes, is_lldp
from ryu_sol.openflow.runtime import load

SENDER = Probe(SwitchPort(2**64 - 1, 0xFFFF_FF00))


def test_a_probe_names_its_sender_until_it_is_stale():
    probes = Probes()
    frame = probes.frame(SENDER, 10) + bytes(8)
    assert probes.read(frame, 10 + FRESH_FOR - 0.5) == (SENDER, FRESH_FOR - 0.5)
    assert probes.read(frame, 10 + FRESH_FOR + 0.1) is None


def test_another_controller_s_probe_counts_for_nothing():
    assert Probes().read(Probes().frame(SENDER, 0), 0) is None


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
    assert probes.read(frame[:place] + inserted + frame[place + removed :], 0) in (
        (SENDER, 0),
        None,
    )


def test_a_full_size_probe_is_as_long_as_a_tagged_packet_of_the_mtu():
    probes, probe = Probes(), SENDER._replace(full_size=True)
    frame = probes.frame(probe, 0, mtu=1500)
    assert (len(frame), frame[12:14].hex(), is_lldp(frame)) == (1518, "8100", True)
    assert probes.read(frame, 0) == (probe, 0)


def test_the_control_channels_are_taken_off_a_probe_s_time():
    delays = ControlDelays()
    delays.record(1, 0.020)
    assert delays.on_link(0.030, 1, 2) is None
    for seconds in (0.5, 0.010):
        delays.record(2, seconds)
    assert delays.on_link(0.030, 1, 2) == pytest.approx(0.015)
