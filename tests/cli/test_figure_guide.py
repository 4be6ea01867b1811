"""The guide from a data set to a figure runs as it is written."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

GUIDE = (Path(__file__).parents[2] / "docs" / "figure.md").read_text(encoding="utf-8")


def follow_guide(sol):
    """Returns each scheme's mean ratio to the optimum."""
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", GUIDE):
        for command in block.replace("\\\n", " ").splitlines() if language == "sh" else ():
            done = sol(command.removeprefix("ryu-sol"))
            assert done.status == 0, done.err
        if language == "python":
            exec(block, {})
    for figure in ("day", "ratio", "loads", "tradeoff"):
        assert Path(f"{figure}.pdf").read_bytes().startswith(b"%PDF")
    return pd.read_csv("scores.csv").groupby("scheme").ratio.mean()


def test_the_guide_runs_on_a_made_up_network_in_the_same_layout(sol):
    Path("data").mkdir()
    arcs = [(0, 2), (2, 0), (2, 1), (1, 2), (1, 0), (0, 1)]
    rows = "".join(f"{at}\t{src}\t{dst}\t1\t9920000\n" for at, (src, dst) in enumerate(arcs))
    header = "Link_index\tSource\tDestination\tOSPF\tCapacity(kbps)\n"
    Path("data/Abilene").write_text(f"Node_num: 3\tEdge_num: 6\n{header}{rows}")
    usual = np.array([0, 9e7, 1e7, 1e7, 0, 1e7, 1e7, 1e7, 0])
    series = usual * np.random.default_rng(0).uniform(0.9, 1.1, (288, 9))
    series[80:] = 0  # to keep the test short
    np.savetxt("data/AbileneTM", series)
    ratios = follow_guide(sol)
    assert 0.999 < ratios["te@history"] < 1.1 < 1.6 < ratios["ecmp"]
