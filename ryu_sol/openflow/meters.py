"""Reading how many packets a switch's meters have dropped."""

from ryu_sol.dataplane.rules import OWN_METERS
from ryu_sol.openflow.channel import Channel, RefusedError
from ryu_sol.openflow.encode import message
from ryu_sol.openflow.runtime import ofp, parser

_REQUEST = message("OFPMeterStatsRequest", 0, ofp.OFPM_ALL)
_UNSUPPORTED = 2**64 - 1
"""What OpenFlow has a switch report for a counter that it does not keep."""


def meter_drops(channel: Channel) -> dict[int, int]:
    """Return the packets that each meter of ours has dropped, as far as the switch will tell."""
    try:
        replies = channel.ask(_REQUEST)
    except RefusedError:
        return {}
    dropped = {}
    for reply in replies:
        start = ofp.OFP_MULTIPART_REPLY_SIZE
        while start + ofp.OFP_METER_STATS_SIZE <= len(reply):
            meter = parser.OFPMeterStats.parser(reply, start)
            start += max(meter.len, ofp.OFP_METER_STATS_SIZE)
            counts = [band.packet_band_count for band in meter.band_stats]
            if meter.meter_id in OWN_METERS and _UNSUPPORTED not in counts:
                dropped[meter.meter_id] = sum(counts)
    return dropped
