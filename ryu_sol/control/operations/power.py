"""Links and middleboxes that a plan turns off, and waking them when one needs them again."""

from collections.abc import Iterable
from dataclasses import replace

from ryu_sol.control.actions import Action, RunHook, SetPort
from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.journal import Journal
from ryu_sol.errors import some
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Link, Network

_LINK_WAKES_IN = 10.0
"""Seconds for a port to negotiate its link and for probes to cross it."""
_BOX_STARTS_IN = 120.0
"""Seconds for a virtual machine to boot."""
_HOLD_DOWN = 60.0
"""Seconds that plans leave out a box that failed to start, so that it is not started in a loop."""
_RESIZE = 0.2
"""The hook is told of a change in a box's capacity only beyond this part; less is noise."""


class PowerManager:
    """Powers links and boxes down and up. Plans may use what is down; rules use only what is up."""

    def __init__(self, discovery: Discovery, journal: Journal) -> None:
        self._discovery, self._journal = discovery, journal
        self._failures = journal.counter(
            "scaling_failures", "Times that a box under the scaling hook had to be left out"
        )
        self.asleep: dict[str, Link] = {}
        self._waking: dict[str, tuple[Link, float]] = {}
        self._running: dict[str, float] = {}
        """The capacity that the hook was last told for each box that it started."""
        self._stopped: set[str] = set()
        self._starting: dict[str, float] = {}
        self._in_hook: set[str] = set()
        self._held_down: dict[str, float] = {}
        self._needed: dict[str, float] = {}
        """The boxes that the latest plan uses, and their capacities."""
        self._reported: object = ((), ())

    @property
    def waking(self) -> bool:
        """Whether something that a plan needs is still on its way up."""
        return bool(self._waking or self._starting or self._stopped & self._needed.keys())

    @property
    def state(self) -> object:
        """A value that changes whenever `usable` or `plannable` may give another answer."""
        parts = self.asleep, self._waking, self._stopped, self._starting, self._held_down
        return [set(part) for part in parts]

    def usable(self, network: Network) -> Network:
        """Return the network less what is being turned off or is not yet up."""
        out = self._stopped | self._starting.keys() | self._held_down.keys()
        boxes = [box.name for box in network.middleboxes if box.name in out]
        links = [link.name for link in network.links if link.name in self.asleep]
        return network.without(links=links, middleboxes=boxes) if boxes or links else network

    def plannable(self, network: Network) -> Network:
        """Return the network with everything that could be woken."""
        config = self._discovery.config
        dormant = [*self.asleep.values(), *(link for link, _ in self._waking.values())]
        links = {k.name: k for k in dormant if {k.src, k.dst} <= network.node_index.keys()}
        links |= {link.name: link for link in network.links}
        boxes = network.middleboxes
        if config.scenario.scaling_hook:
            startable = (box for box in config.boxes if box.name not in self._held_down)
            boxes = [box for box in startable if box.switch in network.node_index]
        return replace(
            network, links=sorted(links.values(), key=config.cable_of), middleboxes=boxes
        )

    def review(self, network: Network, now: float) -> list[Action]:
        """Note what has come up, give up on what has not in time, and start what is needed."""
        if not (self._waking or self._held_down or self._running or self._needed):
            return []
        links, boxes = {k.name for k in network.links}, {b.name for b in network.middleboxes}
        self._waking = {n: w for n, w in self._waking.items() if n not in links and now < w[1]}
        self._held_down = {name: until for name, until in self._held_down.items() if now < until}
        for name in self._running.keys() - boxes - self._starting.keys() - self._in_hook:
            self._hold_down(name, "its ports went down", now)
        for name, deadline in list(self._starting.items()):
            if name in boxes and name not in self._in_hook:
                del self._starting[name]
            elif now > deadline:
                self._hold_down(name, "it did not come up", now)
        return self._start_boxes(boxes - self._stopped, now)

    def wake_for(self, plan: Plan, now: float) -> list[Action]:
        """Ask for the boxes that a plan uses, and return what wakes its links."""
        if not (self.asleep or self._discovery.config.scenario.scaling_hook):
            return []
        links, boxes = _used(plan)
        if self._discovery.config.scenario.scaling_hook:
            capacities = plan.allocations.get("cpu", {})
            self._needed = {box: capacities.get(box, 0.0) for box in boxes - self._held_down.keys()}
        return self.wake_links(links | (self.asleep.keys() - set(plan.disabled_links)), now)

    def wake_ports(self, dpid: int, numbers: Iterable[int]) -> list[Action]:
        """Return what sets up the link ports that an earlier controller may have set down."""
        scenario, links = self._discovery.config.scenario, self._discovery.links
        if scenario.observe_only or not scenario.power_down_ports:
            return []
        ends = {SwitchPort(dpid, number) for number in numbers} - self._discovery.config.box_ports
        return [SetPort(*end, True) for end in ends if links.port(end) and not links.is_up(end)]

    def release(self, now: float) -> list[Action]:
        """After a reload, wake every link; with no hook left, forget what it was told."""
        if not self._discovery.config.scenario.scaling_hook:
            self._running, self._starting, self._held_down, self._needed = {}, {}, {}, {}
            self._stopped = set()
        return self.wake_links(set(self.asleep), now)

    def wake_links(self, names: set[str], now: float) -> list[Action]:
        """Return what sets these links' ports up, where we have set them down."""
        actions: list[Action] = []
        for name in names & self.asleep.keys():
            link = self.asleep.pop(name)
            self._waking[name] = link, now + _LINK_WAKES_IN
            actions += self._set(link, up=True)
        return actions

    def power_down_for(self, plan: Plan, network: Network) -> list[Action]:
        """Return what turns off the parts that a plan has disabled, now that they have drained."""
        scenario = self._discovery.config.scenario
        self._report(plan)
        if scenario.observe_only or not (scenario.power_down_ports or scenario.scaling_hook):
            return []
        links, boxes = _used(plan)
        actions: list[Action] = []
        for link in network.links if scenario.power_down_ports else ():
            if link.name in plan.disabled_links and link.name not in links | self.asleep.keys():
                self.asleep[link.name] = link
                actions += self._set(link, up=False)
        busy = boxes | self._stopped | self._in_hook
        for box in network.middleboxes if scenario.scaling_hook else ():
            if box.name in plan.disabled_nodes and box.name not in busy:
                self._stopped.add(box.name)
                self._running.pop(box.name, None)
                self._needed.pop(box.name, None)
                actions.append(self._hook("stop", box.name, 0))
        return actions

    def hook_ended(self, box: str, fault: str | None, now: float) -> None:
        """Record the end of a `RunHook`; a box whose hook failed is left out for a while."""
        self._in_hook.discard(box)
        if fault is None:
            self._journal.warn(f"hook {box}", None)
        else:
            self._hold_down(box, f"the scaling hook failed: {fault}", now)

    def _start_boxes(self, up: set[str], now: float) -> list[Action]:
        actions: list[Action] = []
        for name in sorted(self._needed.keys() - self._in_hook):
            capacity, told = self._needed[name], self._running.get(name)
            if told is None or abs(capacity - told) > _RESIZE * max(capacity, told):
                self._running[name] = capacity
                self._stopped.discard(name)
                if name not in up:
                    self._starting[name] = now + _BOX_STARTS_IN
                actions.append(self._hook("start" if told is None else "resize", name, capacity))
        return actions

    def _report(self, plan: Plan) -> None:
        off = plan.disabled_nodes, plan.disabled_links
        if off != self._reported:
            self._reported = off
            parts = zip(("nodes", "links"), off, strict=True)
            listed = " and ".join(f"{kind} {some([*names], 8)}" for kind, names in parts if names)
            crossed = (n for _, shares in plan.routes for path, _ in shares for n in path.nodes)
            if plan.disabled_links or set(plan.disabled_nodes).isdisjoint(crossed):
                self._journal.say(f"the plan leaves off {listed or 'nothing'}")
            else:  # as under panopticon, where a binary stands for an upgrade
                self._journal.say(f"the plan does not choose {listed}; they still forward")

    def _hold_down(self, box: str, cause: str, now: float) -> None:
        self._failures.add()
        notice = f"middlebox {box} is left out for now: {cause}"
        self._journal.warn(f"hook {box}", notice, lasts=_HOLD_DOWN)
        for part in (self._starting, self._running, self._needed):
            part.pop(box, None)
        self._held_down[box] = now + _HOLD_DOWN

    def _hook(self, verb: str, box: str, capacity: float) -> RunHook:
        self._in_hook.add(box)
        self._journal.say(f"telling the scaling hook to {verb} {box}")
        hook = self._discovery.config.scenario.scaling_hook
        return RunHook(box, [*hook, verb, box, f"{capacity:.0f}"])

    def _set(self, link: Link, up: bool) -> list[Action]:
        cable = self._discovery.config.cable_of(link)
        planned = self._discovery.links.planned_down
        if up:
            planned.difference_update(cable)
        else:
            planned.update(cable)
        return [SetPort(*end, up) for end in cable]


def _used(plan: Plan) -> tuple[set[str], set[str]]:
    paths = [share.path for route in plan.routes for share in route.shares]
    return {k for path in paths for k in path.links}, {b for p in paths for b in p.middleboxes}
