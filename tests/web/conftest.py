import pytest

from tests.web.serving import TOKEN, serving, square


@pytest.fixture(scope="module", autouse=True)
def _token_and_fresh_snapshots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RYU_SOL_TOKEN", TOKEN)
        # Simulated seconds pass sooner than a snapshot would expire.
        patch.setattr("ryu_sol.web.site._PATIENCE", 0)
        yield


@pytest.fixture(scope="module")
def still():
    """A simulation that tests share, and so must not change."""
    return square(middleboxes={"fw1": {"service": "fw", "switch": 2, "in_port": 10}})


@pytest.fixture(scope="module")
def api(still):
    with serving(still) as client:
        yield client
