"""Mininet's prompt, with the commands that would reach outside the sandbox replaced."""

import os
import sys
from contextlib import suppress

from mininet.cli import CLI
from mininet.log import output, setLogLevel

from ryu_sol.emulation.running import Emulation
from ryu_sol.network.units import format_rate


def offer_prompt(net: Emulation) -> None:
    """Take commands from the terminal, or from whatever else standard input is."""
    setLogLevel("output")
    if sys.stdin.isatty():
        _Prompt(net)
        return
    # Mininet passes its input on to a running command, which would eat the next lines.
    reading, writing = os.pipe()
    with os.fdopen(reading) as silence, os.fdopen(writing, "w"):
        prompt = _Prompt(net, stdin=silence, script=os.devnull)
        for line in sys.stdin:
            if prompt.onecmd(prompt.precmd(line)):
                break


class _Prompt(CLI):
    def __init__(self, net: Emulation, **options: object) -> None:
        self._net = net
        super().__init__(net.mininet, **options)

    @classmethod
    def initReadline(cls) -> None:
        """Keep no history file."""

    def do_sh(self, line: str) -> None:
        """Run a shell command beside the switches and the controller.
        Usage: sh ovs-ofctl -O OpenFlow13 dump-groups s1"""
        with suppress(KeyboardInterrupt):
            self._net.sandbox.popen(["sh", "-c", line], start_new_session=False).wait()

    def do_iperf(self, line: str) -> None:
        """Measure 16 TCP connections for 5 seconds.
        Usage: iperf [host1 host2]"""
        hosts = list(self._net.hosts)
        names = line.split() or [hosts[0], hosts[-1]]
        if len(names) != 2 or not set(names) <= set(hosts):
            output(f"iperf takes two of: {' '.join(hosts)}\n")
            return
        with self._net.tcp([(names[0], names[1])] * 16, seconds=5) as flows:
            output(f"{names[0]} to {names[1]}: {format_rate(flows.wait().throughput)}\n")

    def do_switch(self, line: str) -> None:
        """Cut a switch's power, or restore it.
        Usage: switch s1 stop|start"""
        ids = {switch.name: node for node, switch in self._net.switches.items()}
        name, _, action = line.partition(" ")
        if name in ids and action in ("start", "stop"):
            self._net.set_switch(ids[name], up=action == "start")
        else:
            output("usage: switch s1 stop|start\n")

    def do_boxes(self, _line: str) -> None:
        """Show how many packets each middlebox has passed."""
        for name, box in self._net.boxes.items():
            output(f"{name}: {box.packets():,} packets\n")

    def do_box(self, line: str) -> None:
        """Make a middlebox stop with its ports up, let it go on, or show its command's output.
        Usage: box fw1 hang|resume|log"""
        name, _, action = line.partition(" ")
        if name not in self._net.boxes or action not in ("hang", "resume", "log"):
            output("usage: box fw1 hang|resume|log\n")
        elif action == "log":
            output(self._net.boxes[name].log())
        else:
            self._net.boxes[name].set_hung(action == "hang")

    def do_request(self, line: str) -> None:
        """Make an HTTP request to a port, and show whether the middleboxes let it through.
        Usage: request h1 h2 80 [/path]"""
        match line.split():
            case [src, dst, port, *target] if (
                {src, dst} <= set(self._net.hosts) and port.isdecimal() and 0 < int(port) < 2**16
            ):
                try:
                    verdict = self._net.request(src, dst, int(port), target="".join(target) or "/")
                except OSError as fault:
                    output(f"{dst} cannot listen on port {port}: {fault.strerror}\n")
                else:
                    output(f"{src} to {dst}, port {port}: {verdict}\n")
            case _:
                output("usage: request h1 h2 80 [/path]\n")

    def do_log(self, _line: str) -> None:
        """Show the controller's log."""
        output(self._net.controller.log())
