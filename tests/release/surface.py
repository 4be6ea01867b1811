"""Everything that programs may rely on, a line each."""

import inspect

import typer

import ryu_sol
from ryu_sol import paper
from ryu_sol.analysis.baselines import Baselines
from ryu_sol.analysis.failures import Reaction
from ryu_sol.analysis.sweep import Impact, Outcome
from ryu_sol.cli.main import app
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.settings import Progress
from ryu_sol.network.topology import Arc
from ryu_sol.web import api


def described(name, value):
    yield name
    is_error = isinstance(value, type) and issubclass(value, Exception)
    if inspect.isfunction(value) or (inspect.isclass(value) and not is_error):
        for place, (argument, about) in enumerate(inspect.signature(value).parameters.items()):
            position = "" if about.kind is about.KEYWORD_ONLY else f"{place}: "
            if not argument.startswith("_"):
                yield f"{name}({position}{argument})"
    if inspect.isclass(value) and issubclass(value, tuple):
        yield f"{name} unpacks to {', '.join(value._fields)}"
    for owner in value.__mro__ if inspect.isclass(value) else ():
        for key, member in vars(owner).items() if owner.__module__.startswith("ryu_sol") else ():
            if not key.startswith("_"):
                yield from described(f"{name}.{key}", member)


def surface():
    for module in (ryu_sol, paper):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    for result in (Impact, Outcome, Reaction, Baselines, Progress, Arc):
        yield from described(result.__name__, result)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"ryu-sol {name} {flag}" for each in command.params for flag in each.opts)
    yield from (f"GET /api/v1/{route}" for route in api.READS)
    yield from (f"POST /api/v1/{route}" for route in api.WRITES)
    yield from (f"scenario {key}" for key in Scenario.model_fields)
