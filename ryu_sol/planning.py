"""Finding a recipe and solving it: the one way in for the command line and the controllers."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.reading import read_classes, read_topology
from ryu_sol.model.model import Model
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Allocate, Capacity, Peak
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.matrices import Matrices
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass, traffic_classes
from ryu_sol.recipes import NAMES

Recipe = Callable[..., Model]
"""A function of a network, its traffic classes and keyword options."""


def load_recipe(spec: str) -> Recipe:
    """Return the recipe named as a built-in, as `module:function` or as `file.py[:function]`."""
    if spec in NAMES:
        spec = f"ryu_sol.recipes.{spec}:{spec}"
    source, _, name = (spec, "", "") if spec.endswith(".py") else spec.rpartition(":")
    if not source:
        mend = f"use one of {', '.join(NAMES)}, module:function or file.py[:function]"
        raise InputError(f"{unknown('app', spec, NAMES)} ({mend})")
    try:
        module = _run_file(source) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        raise InputError(f"cannot load {source}: {type(error).__name__}: {error}") from error
    if not name:
        return _only_recipe(module, source)
    found = module
    for attribute in name.split("."):
        if not hasattr(found, attribute):
            raise InputError(f"{source}: {unknown('recipe', attribute, dir(found))}")
        found = getattr(found, attribute)
    recipe = getattr(found, "recipe", found)
    if not callable(recipe):
        raise InputError(f"{source}: {name} is not a function")
    return recipe


def check_options(recipe: Recipe, options: Mapping[str, Any]) -> None:
    """Refuse options that the recipe does not take, or that differ in kind from its defaults."""
    signature = inspect.signature(recipe)
    known = dict(list(signature.parameters.items())[2:])
    app = f"app {recipe_name(recipe)}"
    for option, value in options.items():
        if option not in known and all(p.kind != p.VAR_KEYWORD for p in known.values()):
            takes = ", ".join(known) or "none"
            raise InputError(f"{app}: {unknown('option', option, known)} (it takes {takes})")
        default = known[option].default if option in known else None
        if isinstance(default, int | float) and isinstance(value, str):
            kind = "true or false" if isinstance(default, bool) else "a number"
            raise InputError(f"{app}: option {option} is {value!r}; it must be {kind}")
    try:
        signature.bind(None, None, **options)
    except TypeError as error:
        raise InputError(f"{app} is called with a network, classes and options: {error}") from None


def make_plan(
    recipe: Recipe | str,
    network: Network | Any,
    classes: Sequence[TrafficClass] | Any,
    *,
    options: Mapping[str, Any] | None = None,
    settings: Settings = DEFAULT_SETTINGS,
    previous: Plan | None = None,
    matrices: Matrices | None = None,
) -> Plan:
    """Return the checked plan that a recipe gives for this network and traffic.

    The recipe may be an application's name, the network whatever `read_topology` takes, and the
    traffic whatever `read_demands` takes. With `matrices`, one routing of the classes serves them
    all. Where no policies are needed, they may be given in place of the classes.
    """
    recipe = load_recipe(recipe) if isinstance(recipe, str) else recipe
    if isinstance(classes, Matrices):
        matrices = classes
        classes = traffic_classes(matrices.mean())
    network = read_topology(network)
    classes = read_classes(classes, network)
    model = build_model(recipe, network, classes, options or {})
    return replace(model.solve(settings, previous, matrices), app=recipe_name(recipe))


def build_model(
    recipe: Recipe, network: Network, classes: Sequence[TrafficClass], options: Mapping[str, Any]
) -> Model:
    """Return what a recipe asks for on this network and traffic, not yet solved."""
    check_options(recipe, options)
    model = recipe(network, classes, **options)
    if not isinstance(model, Model):
        kind = type(model).__name__
        raise InputError(f"app {recipe_name(recipe)} must return a Model, not {kind}")
    return model


def recipe_name(recipe: Recipe) -> str:
    """Return the name that plans and errors give a recipe."""
    return getattr(getattr(recipe, "func", recipe), "__name__", "custom")


def score(model: Model, plan: Plan, matrices: Matrices | None = None) -> float | None:
    """Return the first objective of keeping a plan's paths and fractions under a model's traffic.

    It is None where that would break a constraint or leave a routable class without a path.
    """
    from ryu_sol.solver import solve  # cvxpy takes seconds to import

    return solve.score(replace(model.problem, matrices=matrices), plan)


def only_balances_load(model: Model) -> bool:
    """Return whether a model routes everything, turns nothing off, and only minimises peaks."""
    problem = model.problem
    return all(isinstance(objective, Peak) for objective in problem.objectives) and all(
        isinstance(asked, Capacity) or (isinstance(asked, Allocate) and asked.fully)
        for asked in problem.constraints
    )


def _run_file(source: str) -> ModuleType:
    file = Path(source).resolve()
    spec = importlib.util.spec_from_file_location(f"ryu_sol_recipe_{file.stem}", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # so that it can import the files beside it
    spec.loader.exec_module(module)
    return module


def _only_recipe(module: ModuleType, source: str) -> Recipe:
    """Return a file's `recipe`, or that of the one app class that it defines."""
    own = [c for c in vars(module).values() if getattr(c, "__module__", "") == module.__name__]
    for holders in ([module], own):
        recipes = {h.recipe for h in holders if callable(getattr(h, "recipe", None))}
        if len(recipes) == 1:
            return recipes.pop()
    raise InputError(f"{source} does not define exactly one `recipe`; name it as {source}:function")
