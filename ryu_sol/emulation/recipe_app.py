"""The app that `ryu-sol emulate --app` loads for a recipe that has none."""

import os

from ryu_sol.emulation.scenarios import RECIPE_VARIABLE
from ryu_sol.openflow import SolApp


class Emulated(SolApp):
    recipe = os.environ[RECIPE_VARIABLE]
