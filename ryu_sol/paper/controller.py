"""The paper's controller interface: from path fractions to rules, and on to OpenDaylight."""

import logging
import os
from collections import defaultdict
from ipaddress import ip_network

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import SwitchRules
from ryu_sol.errors import InputError
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network import traffic
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Network
from ryu_sol.network.wiring import wired
from ryu_sol.paper.values import PathsPerClass, Topology, TrafficClass, topology_of

_log = logging.getLogger(__name__)


class Routes(dict[int, SwitchRules]):
    """Each switch's rules by dpid, with the plan that they carry out."""

    def __init__(self, plan: Plan, network: Network, policies: list[traffic.Policy]) -> None:
        super().__init__(compile_rules(plan, wired(network), policies))
        self.plan, self.network, self.policies = plan, network, policies


class Controller:
    """Compiles routes, and sends them to the OpenDaylight at `url` or `RYU_SOL_ODL_URL`."""

    def __init__(self, url: str | None = None) -> None:
        self.url = url or os.environ.get("RYU_SOL_ODL_URL")
        self.routes: Routes | None = None
        """What was last given to `pushRoutes`."""

    def getRoutes(self, pathFractions: PathsPerClass) -> Routes:
        """Return the rules for the result of `getPathFractions`."""
        if (topology := topology_of(pathFractions)) is None:
            raise InputError("no path carries traffic; pass the result of getPathFractions")
        # A switch cannot tell apart classes with the same ends and prefixes, so they share paths.
        alike: dict[tuple[str, str, traffic.Policy], list[TrafficClass]] = defaultdict(list)
        for each in pathFractions:
            alike[str(each.src), str(each.dst), _policy(each)].append(each)
        routes = [_merged(key, own, pathFractions, topology) for key, own in alike.items()]
        policies = sorted(dict.fromkeys(policy for *_, policy in alike), key=_breadth)
        return Routes(Plan(routes, objective=0.0), topology.network, policies)

    def pushRoutes(self, routes: Routes) -> bool:
        """Install the routes, and return whether there was a controller to send them to."""
        self.routes = routes
        if not self.url:
            _log.warning(
                "nothing was sent: the rules of %d switches are kept in this controller's `routes`;"
                " to install them, give controller() an OpenDaylight URL or set RYU_SOL_ODL_URL",
                len(routes),
            )
            return False
        from ryu_sol.odl.push import push_plan  # needs the odl extra

        push_plan(self.url, routes.plan, routes.network, routes.policies)
        return True


controller = Controller


def _policy(each: TrafficClass) -> traffic.Policy:
    src, dst = (str(prefix) if prefix else None for prefix in (each.srcIPPrefix, each.dstIPPrefix))
    if not (src or dst):
        return traffic.DEFAULT_POLICY
    return traffic.Policy(
        f"{src or 'any'} to {dst or 'any'}", traffic.Match(src_ip=src, dst_ip=dst)
    )


def _breadth(policy: traffic.Policy) -> int:
    """The first match wins, so the longest prefixes go first."""
    prefixes = filter(None, (policy.match.src_ip, policy.match.dst_ip))
    try:
        return -sum(1 + ip_network(prefix, strict=False).prefixlen for prefix in prefixes)
    except ValueError as error:
        raise InputError(f"a traffic class has a bad IP prefix: {error}") from None


def _merged(
    key: tuple[str, str, traffic.Policy],
    classes: list[TrafficClass],
    paths: PathsPerClass,
    topology: Topology,
) -> Route:
    if len({bool(path.useMBoxes) for each in classes for path in paths[each]}) > 1 and classes[1:]:
        raise InputError(
            f"{classes[0]} and {classes[1]} match the same packets, and only some of their paths "
            "use middleboxes; give them different srcIPPrefix or dstIPPrefix"
        )
    volumes = [each.converted().volume for each in classes]
    total = sum(volumes)
    fractions: dict[Path, float] = defaultdict(float)
    for each, volume in zip(classes, volumes, strict=True):
        for path in paths[each]:
            part = volume / total if total else 1 / len(classes)
            fractions[topology.route(path)] += path.getFlowFraction() * part
    src, dst, policy = key
    shares = tuple(Share(*share) for share in fractions.items())
    return Route(traffic.TrafficClass(src, dst, total, policy), shares)
