"""From the arguments of a command to the network, traffic and recipe that they name."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ryu_sol.cli import inputs, terminal
from ryu_sol.cli.fixed_paths import on_fixed_paths
from ryu_sol.cli.inputs import parsed
from ryu_sol.cli.options import Request
from ryu_sol.errors import InputError
from ryu_sol.formats import reading
from ryu_sol.formats.documents import parse_yaml
from ryu_sol.formats.matrices import note_empty
from ryu_sol.formats.plans import load_plan
from ryu_sol.formats.scenario import Scenario, load_scenario
from ryu_sol.formats.sources import Kind, Source, opened
from ryu_sol.formats.text import within
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import Progress, Settings
from ryu_sol.network.forecast import next_matrices
from ryu_sol.network.matrices import Matrices
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands, Policy, TrafficClass, traffic_classes
from ryu_sol.network.units import format_rate, parse_duration, parse_fraction
from ryu_sol.planning import Recipe, check_options, load_recipe, make_plan

log = logging.getLogger(__name__)

_SEVERAL: dict[str, Callable[[DemandSeries], Matrices]] = {
    "next": next_matrices,
    "all": Matrices,
    "worst": partial(Matrices, objective="worst"),
}
"""The values of `--matrix` that ask for one routing for several matrices."""
_SUSPECT_LOAD = 1e-3
"""If all traffic together would load the smallest link less than this, a unit was likely missed."""


@dataclass(frozen=True)
class Study:
    """Everything that a solve needs, read and checked."""

    network: Network
    series: DemandSeries
    policies: tuple[Policy, ...]
    app: str
    recipe: Recipe
    options: Mapping[str, Any]
    settings: Settings
    previous: Plan | None
    scenario: Scenario
    matrices: Matrices | None = None
    """If set, plans serve all of these, and `series` holds only their mean."""

    def one_matrix(self) -> Demands:
        """Return the matrix, which for a series is each pair's peak."""
        if len(self.series) == 1:
            return self.series[0]
        log.warning("taking each pair's peak over %d matrices (see --matrix)", len(self.series))
        return self.series.peak()

    def classes(self, demands: Demands) -> Sequence[TrafficClass]:
        """Return a matrix divided among the policies."""
        return traffic_classes(demands, self.policies)

    def plan(
        self,
        demands: Demands,
        previous: Plan | None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Plan:
        """Return the plan for one matrix."""
        plan = make_plan(
            self.recipe,
            self.network,
            self.classes(demands),
            options=self.options,
            settings=replace(self.settings, progress=progress),
            previous=previous,
            matrices=self.matrices,
        )
        for warning in plan.warnings:
            log.warning("%s", warning)
        return plan

    def solve(self, demands: Demands) -> Plan:
        """Return the plan for one matrix, showing how the solve stands meanwhile."""
        with terminal.working("planning") as update:
            return self.plan(demands, self.previous, lambda at: update(description=_standing(at)))


def load_study(request: Request) -> Study:
    """Read all that a request names. An option overrides the scenario."""
    with terminal.working("reading"):
        scenario = _scenario(request)
        if (network := scenario.network()) is None:
            raise InputError(f"{scenario.file} has no topology; use TOPOLOGY --scenario FILE")
        app = request.app or scenario.app_spec() or "te"
        recipe, options = load_recipe(app), _options(request, scenario)
        check_options(recipe, options)
        series = _series(request, scenario, network)
        several = _SEVERAL.get(request.matrix or "")
        matrices = several(series) if several else None
        study = Study(
            network=network,
            series=DemandSeries.of([matrices.mean()]) if matrices else series,
            policies=scenario.policies(network),
            app=app,
            recipe=on_fixed_paths(recipe, request.paths, network) if request.paths else recipe,
            options=options,
            settings=_settings(request, scenario),
            previous=load_plan(request.previous) if request.previous else None,
            scenario=scenario,
            matrices=matrices,
        )
    if request.max_change and study.previous is None and len(study.series) == 1:
        raise InputError("--max-change limits the change from a saved plan; name it in --previous")
    return study


def _scenario(request: Request) -> Scenario:
    capacity, directed = inputs.link_capacity(request.link_capacity), request.directed
    spec = request.topology
    topology = spec if reading.is_generated(spec) else opened(spec)
    if isinstance(topology, Source) and topology.kind is Kind.SCENARIO:
        if request.scenario and request.scenario.resolve() != topology.file.resolve():
            raise InputError(f"{spec} is a scenario too; give one scenario, or a topology and one")
        return load_scenario(topology, link_capacity=capacity, directed=directed)
    if request.scenario:
        return load_scenario(request.scenario, topology, capacity, directed=directed)
    return Scenario().with_topology(topology, capacity, directed)


def _series(request: Request, scenario: Scenario, network: Network) -> DemandSeries:
    order, policies = inputs.node_order(request.node_order), scenario.policies(network)
    target = parsed("--scale-to", request.scale_to, parse_fraction)
    if target is not None and request.scale is not None:
        raise InputError("give --scale or --scale-to, not both")
    if request.demands:
        series = reading.read_series(request.demands, network, order=order)
    elif not (series := scenario.series(network, order)):
        log.warning("no demands given; assuming a gravity matrix (see --demands)")
        note_empty("the gravity matrix", series := DemandSeries.of([_assumed(network, policies)]))
    if request.matrix and request.matrix not in _SEVERAL:
        series = _chosen(series, request.matrix)
    series = inputs.rescaled(series, request.demand_unit, request.scale)
    if target is None:
        _note_missing_unit(series, network)
        return series
    from ryu_sol.analysis.scaling import factor_for

    with within("--scale-to"):
        factor = factor_for(target, network, series, policies)
    log.warning(
        "multiplying the demands by %.6g, for a utilisation of %.4g%%", factor, 100 * target
    )
    return series.scaled(factor)


def _note_missing_unit(series: DemandSeries, network: Network) -> None:
    highest, least = (
        series.totals.max(initial=0),
        min((a.capacity for a in network.arcs), default=0),
    )
    if series._assumed_unit and 0 < highest < _SUSPECT_LOAD * least:
        total = format_rate(highest)
        log.warning("the demands state no unit, and come to only %s (see --demand-unit)", total)


def _assumed(network: Network, policies: Sequence[Policy]) -> Demands:
    """Return a gravity matrix that still fits once chains lengthen its paths and load the boxes."""
    from ryu_sol.analysis.baselines import baselines
    from ryu_sol.network.generators import DEFAULT_LOAD, gravity

    demands = gravity(network)
    if not any(policy.chain for policy in policies):
        return demands
    classes = traffic_classes(demands, policies)
    loads = [DEFAULT_LOAD, baselines(network, classes).ecmp]
    for service in {service for box in network.middleboxes for service in box.services}:
        sizes = [box.capacity or math.inf for box in network.middleboxes if service in box.services]
        work = (c.volume * c.policy.cpu_cost for c in classes if service in c.policy.chain)
        loads.append(sum(work) / sum(sizes))
    scale = DEFAULT_LOAD / max(loads)
    return {pair: volume * scale for pair, volume in demands.items()}


def _settings(request: Request, scenario: Scenario) -> Settings:
    given: dict[str, Any] = {
        "gap": parsed("--gap", request.gap, parse_fraction),
        "max_change": parsed("--max-change", request.max_change, parse_fraction),
        "time_limit": parsed("--time-limit", request.time_limit, parse_duration),
        "solver": request.solver,
        "best_effort": request.best_effort,
    }
    return replace(scenario.settings(), **{k: v for k, v in given.items() if v is not None})


def _options(request: Request, scenario: Scenario) -> dict[str, Any]:
    meant_for_another = request.app and scenario.app and request.app != scenario.app
    options = {} if meant_for_another else dict(scenario.options)
    for setting in request.recipe_options or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--option {setting}: write it as KEY=VALUE, such as margin=0.2")
        options[key.strip().replace("-", "_")] = parse_yaml(f"--option {key}", value)[0]
    return options


def _chosen(series: DemandSeries, which: str) -> DemandSeries:
    if which.isdecimal() and 1 <= int(which) <= len(series):
        return series[int(which) - 1 : int(which)]
    if which not in ("peak", "mean"):
        choices = f"{', '.join(_SEVERAL)}, peak, mean or a number from 1 to {len(series)}"
        raise InputError(f"--matrix {which}: choose {choices}")
    one = DemandSeries.of([series.peak() if which == "peak" else series.mean()])
    return replace(one, _assumed_unit=series._assumed_unit)


def _standing(progress: Progress) -> str:
    figures = (("best", progress.objective), ("bound", progress.bound))
    known = [f"{name} {value:.5g}" for name, value in figures if value is not None]
    return ", ".join([progress.stage, *known])
