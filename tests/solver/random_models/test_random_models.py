import os

import pytest

from tests.solver.random_models import cases
from tests.solver.random_models.judge import judge, long_run

LONG_RUN = os.environ.get("RYU_SOL_RANDOM_MODELS", "")
"""FIRST:COUNT, the seeds of the long run that `make random-models` starts."""

FAILED_ONCE = [4, 54, 58, 135, 163, 225, 277, 399, 426, 710, 1161, 1201, 1202, 1740, 1758, 2181]
FAILED_ONCE += [3136, 3986, 4092, 4488, 4733, 4948]


@pytest.mark.parametrize("seed", range(300, 340))
def test_a_random_model_s_plan_claims_only_what_is_true(seed):
    judge(seed)


@pytest.mark.parametrize("seed", FAILED_ONCE)
def test_a_model_that_failed_once_passes(seed, monkeypatch):
    monkeypatch.setattr(cases, "REWARD_ODDS", 0)  # a reward would make it another model
    judge(seed)


if LONG_RUN:

    @pytest.mark.timeout(0)
    def test_the_long_run_has_no_failure():
        assert "FAILED" not in long_run(*map(int, LONG_RUN.split(":")))
