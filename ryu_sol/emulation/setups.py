"""What runs in an emulated middlebox. A controller may import this, so it loads no Mininet."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_FIREWALL = """table inet firewall {{
  chain forward {{
    type filter hook forward priority filter; policy drop;
    ct state established,related accept
    icmpv6 type {{ nd-neighbor-solicit, nd-neighbor-advert }} accept
    {allowing}
  }}
}}
"""


class BoxSetup(NamedTuple):
    """What runs in an emulated box. With neither, it passes everything."""

    nftables: str | None = None
    """A rule set, as `nft -f` takes it."""
    command: str | None = None
    """A shell command. In a wire with no rule set, it is what passes the frames."""
    folder: Path | None = None
    """Where the command runs."""


def firewall_rules(allowed: Iterable[int | str]) -> str:
    """Return a stateful rule set that lets in only these TCP and UDP ports, and `icmp` if named."""
    rules = (
        "meta l4proto { icmp, ipv6-icmp } accept"
        if what == "icmp"
        else f"meta l4proto {{ tcp, udp }} th dport {int(what)} accept"
        for what in allowed
    )
    return _FIREWALL.format(allowing="\n    ".join(rules))
