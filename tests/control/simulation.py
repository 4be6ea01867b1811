"""A loop run against simulated switches, on a simulated clock."""

from collections import Counter
from ipaddress import ip_address
from itertools import permutations

from ryu_sol.control.actions import Disconnect, ReadRules, RunHook, Send, SetPort, Solve
from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.links import Port, SwitchPort
from ryu_sol.control.discovery.probing import TICKS_PER_INTERVAL
from ryu_sol.control.loop import Loop
from ryu_sol.control.workers.solving import answer
from ryu_sol.dataplane.pipeline import Table, class_tag, mac_number
from ryu_sol.dataplane.rules import IPV4, TCP, Features, flows_of
from ryu_sol.dataplane.tracer import trace
from ryu_sol.dataplane.translator import Translator
from ryu_sol.dataplane.update import applied
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.formats.scenario import Scenario
from ryu_sol.network.topology import Host, Link, Network, Node
from ryu_sol.network.wiring import wired

STEP = 0.05
CAPACITY = 10e6
HASHES = 16
SWITCH = Features(hashing=True, packet_in=True)


class Simulation:
    """Switches go by dpid. `links` is as `"1-2 2-3"`, and `hosts` has the switch of each host."""

    def __init__(self, links, hosts, /, app="te", features=SWITCH, **scenario):
        self.app, self.features = app, features
        self.keys = {"link_capacity": CAPACITY, "interval": 1, **scenario}
        ends = [link.split("-") for link in links.split()]
        nodes = [Node(i) for i in sorted({end for pair in ends for end in pair}, key=int)]
        attached = [Host(f"h{n}", at) for n, at in enumerate(hosts.split(), 1)]
        cables = [Link(*pair, CAPACITY) for pair in ends]
        self.network = wired(Network(nodes, cables, self.scenario().boxes(), attached))
        self.fabric = Wiring(self.network)
        self.hosts = {host.name: host for host in self.network.hosts}
        self.rules = {node.dpid: {} for node in self.network.nodes}
        self.steps = 0
        self.down, self.silent = set(), set()
        self.deaf, self.refusing = set(), set()
        """Switches that answer nothing, and switches that take half of a change and refuse."""
        self.narrow, self.latency = set(), {}
        """Links with no room for the tag, and the seconds that each link takes."""
        self.congested, self.cut_one_way = set(), set()
        """Ports whose link carries data but none of their probes, and ports that send nothing."""
        self.traffic = {}
        """Offered bit/s by source and destination host, and by class unless it is the last."""
        self.solver, self.solves = answer, []
        self.hook, self.hooks = lambda command: None, []
        self.watch = lambda: None
        """Called after each change of any switch."""
        self.changes = 0
        self._bytes = Counter()
        self.restart()

    @property
    def now(self):
        return 100 + self.steps * STEP

    def scenario(self, **changed):
        return Scenario.model_validate({**self.keys, **changed})

    def restart(self, connect=None, **options):
        self.loop = Loop(self.app, self.app, self.scenario(), **options)
        self.connected, self._translators = set(), {}
        for dpid in self.rules if connect is None else connect:
            self.connect(dpid)

    def connect(self, dpid):
        view = self.loop.view
        self._translators[dpid] = Translator(view.usable(dpid, self.features), view.policies)
        found = self._translators[dpid].read(self.rules[dpid])
        if self.loop.datapath_connect(dpid, self.features, self._ports(dpid), found, self.now):
            self.connected.add(dpid)

    def disconnect(self, dpid):
        self.connected.discard(dpid)
        self.loop.datapath_disconnect(dpid, self.now)

    def ends(self, name):
        """Return the ports of a link or a middlebox."""
        if name in self.fabric.through_box:
            box = self.network.middlebox(name)
            return {
                SwitchPort(int(box.switch), port) for port in (box.in_port, box.out_port) if port
            }
        k = self.network.link(name)
        return {SwitchPort(int(k.src), k.src_port), SwitchPort(int(k.dst), k.dst_port)}

    def set(self, name, up):
        self.down = self.down - self.ends(name) if up else self.down | self.ends(name)
        for dpid in {end.dpid for end in self.ends(name)} & self.connected - self.deaf:
            self.loop.port_status(dpid, self._ports(dpid))
        self.poll()

    def links_of(self, dpid):
        return [k.name for k in self.network.links if str(dpid) in (k.src, k.dst)]

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            self._step()

    def until(self, condition, seconds=30):
        """Run until a condition holds, and return how long that took."""
        started = self.now
        while not condition():
            assert self.now - started < seconds, self.loop.journal.warnings
            self._step()
        return self.now - started

    def settle(self):
        self.run(0.5)
        self.until(lambda: self.loop.settled)
        return self

    def poll(self):
        while actions := self.loop.poll(self.now):
            for action in actions:
                self._carry_out(action)

    def trace(self, src, dst, port=443, flow_hash=0):
        a, b = self.hosts[src], self.hosts[dst]
        packet = {"in_port": a.port, "eth_src": mac_number(a.mac), "eth_dst": mac_number(b.mac)}
        packet |= {"eth_type": IPV4, "ip_proto": TCP, "tcp_dst": port}
        packet |= {"ipv4_src": int(ip_address(a.ips[0])), "ipv4_dst": int(ip_address(b.ips[0]))}
        down = [(str(dpid), number) for dpid, number in self.down]
        found = trace(self.rules, self.fabric, a.switch, packet, flow_hash, down)
        lost = self.silent & set(found.path.links)
        arrived = (found.outcome, found.path.nodes[-1], found.port) == (
            "delivered",
            b.switch,
            b.port,
        )
        return found.path if arrived and not lost else None

    def paths(self, src, dst, port=443):
        """Return how many of a pair's flows take each path; None stands for being lost."""
        return Counter(self.trace(src, dst, port, flow) for flow in range(HASHES))

    def unreachable(self, port=443):
        pairs = permutations(self.hosts, 2)
        return [pair for pair in pairs if not all(self.trace(*pair, port, n) for n in (0, 1, 7))]

    def warned(self, words):
        return any(words in warning for warning in self.loop.status().warnings)

    def _ports(self, dpid):
        switch = str(dpid)
        numbers = {host.port for host in self.fabric.hosts[switch]}
        for out in self.fabric.exits[switch].values():
            numbers |= {out.port, out.arrives_on if out.is_box else out.port}
        return {number: Port(SwitchPort(dpid, number) not in self.down, 1e9) for number in numbers}

    def _step(self):
        self.steps += 1
        self._congest()
        scenario, loop = self.loop.scenario, self.loop
        if self._every(scenario.probe_interval / TICKS_PER_INTERVAL):
            for (dpid,) in loop.probe_tick():
                self._read_ports(dpid)
        while due := loop.probes_due():
            for probe in due:
                self._probe(probe)
        for host in self.network.hosts if not scenario.observe_only else ():
            if self._hears(dpid := int(host.switch)):
                loop.host_seen(host.mac, SwitchPort(dpid, host.port), self.now, host.ips[0])
        if self._every(scenario.interval):
            self._count(scenario.interval)
        if self._every(4):
            for dpid in self.connected:
                for read in self.loop.audit(dpid):
                    self._carry_out(read)
        self.poll()

    def _every(self, seconds):
        return self.steps % round(seconds / STEP) == 0

    def _hears(self, dpid):
        return dpid in self.connected - self.deaf and flows_of(self.rules[dpid], Table.PORT)

    def _probe(self, probe):
        end = probe.at
        out = self.fabric.exits[str(end.dpid)].get(end.port)
        passes = out and out.name not in self.silent and end.dpid not in self.deaf
        passes = passes and end not in self.congested | self.cut_one_way
        passes = passes and not (probe.full_size and out.name in self.narrow)
        if passes and self._hears(int(out.arrives_at)):
            far = SwitchPort(int(out.arrives_at), out.arrives_on)
            self.loop.probe_heard(probe, far, self.latency.get(out.name, 0.0))

    def _congest(self):
        for end in self.congested - self.cut_one_way:
            out = self.fabric.exits[str(end.dpid)][end.port]
            if out.name not in self.silent:
                self._bytes["rx", int(out.arrives_at), out.arrives_on] += CAPACITY * STEP / 8

    def _read_ports(self, dpid):
        if dpid in self.connected - self.deaf:
            ports = {
                n: [Reading(int(self._bytes[way, dpid, n]), self.now) for way in ("rx", "tx")]
                for n in self._ports(dpid)
            }
            self.loop.port_stats(dpid, ports, in_round=False)

    def _count(self, seconds):
        policies = self.loop.view.policies
        for (src, dst, *name), rate in self.traffic.items():
            a, b, size = self.hosts[src], self.hosts[dst], rate * seconds / 8
            self._bytes["rx", int(a.switch), a.port] += size
            policy = next((p for p in policies if p.name in name), policies[-1])
            self._bytes["class", int(a.switch), class_tag(policy, int(b.switch))] += size
            for path, flows in self.paths(src, dst, policy.match.dst_port if name else 443).items():
                exits = [(s, out.port) for s, out in self.fabric.exits_of(path)] if path else ()
                for switch, port in (*exits, (b.switch, b.port)) if path else ():
                    self._bytes["tx", int(switch), port] += size * flows / HASHES

        def read(*key):
            return Reading(int(self._bytes[key]), self.now)

        for dpid in self.connected - self.deaf:
            ports = {n: (read("rx", dpid, n), read("tx", dpid, n)) for n in self._ports(dpid)}
            self.loop.port_stats(dpid, ports)
            classes = flows_of(self.loop.view.installed.get(dpid, {}), Table.CLASS)
            tags = [flow.value_of("metadata") for flow in classes]
            self.loop.flow_stats(dpid, {tag: read("class", dpid, tag) for tag in tags}, {})
        self.loop.counters_read(self.now)

    def _carry_out(self, action):
        match action:
            case Solve():
                self.solves.append(action)
                if solved := self.solver(action):
                    self.loop.solved(solved, self.now)
            case RunHook(box, command):
                self.hooks.append(tuple(command[1:3]))
                self.loop.hook_ended(box, self.hook(command), self.now)
            case Disconnect(dpid):
                self.disconnect(dpid)
            case _ if action.dpid in self.deaf or action.dpid not in self.connected:
                pass
            case Send(dpid, steps):
                self._change(dpid, steps)
            case ReadRules(dpid):
                self.loop.rules_read(dpid, self._translators[dpid].read(self.rules[dpid]))
            case SetPort(dpid, port, up):
                self.down = (
                    self.down - {SwitchPort(dpid, port)}
                    if up
                    else self.down | {SwitchPort(dpid, port)}
                )
                self.loop.port_status(dpid, self._ports(dpid))

    def _change(self, dpid, steps):
        steps = self._translators[dpid].steps(steps)
        adds = any(change.verb == "add" for step in steps for change in step)
        refuses = dpid in self.refusing and adds
        for step in steps[: len(steps) // 2] if refuses else steps:
            self.rules[dpid] = applied(self.rules[dpid], [step])
            self.changes += len(step)
            self.watch()
        if refuses:
            self.loop.refused(dpid, "table full")
        else:
            self._translators[dpid].confirmed()
            self.loop.acknowledged(dpid)
