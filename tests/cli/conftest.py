import json
from typing import NamedTuple

import pytest

from ryu_sol.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def sol(capfd, tmp_path, monkeypatch):
    """Runs `ryu-sol` in a folder where a sends 12 Mbit/s to c over two 10 Mbit/s ways."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.csv").write_text("src,dst,capacity\na,b,10M\nb,c,10M\na,c,10M\n")
    (tmp_path / "tm.csv").write_text("src,dst,volume\na,c,12M\n")

    def run(arguments):
        return Result(main(arguments.split()), *capfd.readouterr())

    return run
