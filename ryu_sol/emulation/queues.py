"""The queueing disciplines that give an emulated link its rate, queue and latency."""

import math

from ryu_sol.emulation.sandbox import EmulationError, Sandbox

SHAPED_UP_TO = 1e9
"""The emulation cannot fill a faster link anyway."""
_SMALL_PACKET_BITS = 8 * 100
"""netem's limit also counts the packets that it is delaying, so it must hold a link full of small
ones. The queue is then kept short by a discipline of its own."""


def has_netem(sandbox: Sandbox) -> bool:
    """Return whether the kernel can delay packets. Asking makes it load the module."""
    try:
        sandbox.run("tc", "-batch", "-", stdin="qdisc add dev lo root netem\nqdisc del dev lo root")
    except EmulationError:
        return False
    return True


def queue_commands(interface: str, rate: float, length: int, delay: float = 0.0) -> list[str]:
    """Return the `tc` commands for one direction of a link.

    With no rate, or a queue of no length, it loses every packet. A delay needs netem.
    """
    root, add = f"qdisc replace dev {interface} root", f"qdisc add dev {interface}"
    if not (rate and length):
        return [f"{root} handle 2: pfifo limit 0"]
    # HTB takes no change in place, so a plain queue always goes in first.
    commands = [f"{root} handle 2: pfifo limit {length}"]
    if delay:
        in_flight = math.ceil(min(rate, SHAPED_UP_TO) * delay / _SMALL_PACKET_BITS)
        commands.append(f"{root} handle 3: netem delay {delay:.6f}s limit {length + in_flight}")
    if rate > SHAPED_UP_TO:
        return commands
    return [
        *commands,
        f"{add} parent 3:1 handle 1: htb default 1" if delay else f"{root} handle 1: htb default 1",
        f"class add dev {interface} parent 1: classid 1:1 htb rate {max(rate, 8):.0f} quantum 1514",
        f"{add} parent 1:1 pfifo limit {length}",
    ]
