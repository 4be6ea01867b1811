"""Finding an app's recipe and scenario."""

import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.formats.scenario import Scenario, load_scenario
from ryu_sol.formats.text import within
from ryu_sol.openflow.runtime import CONF, cfg
from ryu_sol.planning import check_options, load_recipe
from ryu_sol.recipes import NAMES

log = logging.getLogger("ryu_sol")

CONF.register_opt(cfg.StrOpt("scenario", help="ryu_sol's scenario file"), "sol")


class NamedRecipe(NamedTuple):
    """A recipe, and the `spec` by which the solver process can load it."""

    name: str
    spec: str
    function: Callable[..., Any]


def recipe_of(app: Any) -> NamedRecipe:
    """Return the recipe of an app class."""
    spec = app.recipe if isinstance(app.recipe, str) else None
    function = load_recipe(spec) if spec else app.recipe
    if not callable(function):
        raise InputError(f"{app.__name__} needs a recipe: add `recipe = your_function` to it")
    name = getattr(function, "__name__", app.__name__)
    if name in NAMES and function is load_recipe(name):
        spec = name  # which spares the solver process from loading Ryu
    module = sys.modules[app.__module__]
    home = module.__name__ if module.__package__ else Path(module.__file__ or "").resolve()
    return NamedRecipe(name, spec or f"{home}:{app.__qualname__}", function)


def read_scenario(recipe: NamedRecipe) -> Scenario:
    """Return the scenario that the environment names, or else Ryu's configuration."""
    file = os.environ.get("RYU_SOL_SCENARIO")
    if not file and (file := CONF.sol.scenario) and not Path(file).exists():
        file = CONF.find_file(file) or file  # beside the configuration file
    scenario = load_scenario(file) if file else Scenario()
    if scenario.options and scenario.app in NAMES and scenario.app != recipe.name:
        log.warning("%s: its options are for %s, and are left out", file, scenario.app)
        scenario = scenario.model_copy(update={"options": {}})
    with within(scenario.file):
        check_options(recipe.function, scenario.options)
    return scenario
