"""The profiles that a scenario can name, after their makers' manuals and source."""

from typing import Any

_NO_GROUPS = {"select_groups": 0, "failover_groups": 0}

PROFILES: dict[str, dict[str, Any]] = {
    # Its select and fast-failover groups run in software, and select takes a bucket per packet.
    "aruba-2930f": {"pipeline": "single", **_NO_GROUPS},
    "catalyst-9000": {"pipeline": "single", "counter_interval": 5},
    "allied-telesis": {"reserved_vlans": (1, 4090)},
    # Its select groups take a bucket for each packet, which reorders TCP. It has
    # fast-failover groups, but its bitmap of group types leaves them out.
    "cpqd": {"select_groups": 0, "failover_groups": 255, "multipart": False},
    "one-table": {"pipeline": "single", **_NO_GROUPS, "meters": 0, "bundles": False},
}

RECOGNISED = {"Reference Userspace Switch": "cpqd", "CAT9K": "catalyst-9000"}
"""The profile that a switch gets unasked if these words are in its description."""

MATCHES = (
    *("in_port", "eth_src", "eth_dst", "eth_dst/mask", "eth_type", "vlan_vid", "arp_tpa"),
    *("ip_dscp", "ip_proto", "icmpv4_type", "icmpv6_type", "ipv6_nd_target"),
    *(f"ipv{v}_{end}{part}" for v in "46" for end in ("src", "dst") for part in ("", "/mask")),
    *(f"{protocol}_{end}" for protocol in ("tcp", "udp", "sctp") for end in ("src", "dst")),
)
"""What our rules may match, and so what a profile can say that a switch cannot."""
