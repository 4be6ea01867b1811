import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def _blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"(?s)```{language}\n(.*?)```", text)


def test_every_command_in_the_manual_runs(sol):
    Path("topologies").symlink_to(ROOT / "topologies")
    commands = "".join(_blocks("cli.md", "sh")).splitlines()
    statuses = {command: sol(command.removeprefix("ryu-sol")).status for command in commands}
    assert len(statuses) > 5
    assert statuses == dict.fromkeys(commands, 0)


def test_every_scenario_in_the_manual_is_valid(sol):
    examples = _blocks("scenario.md", "yaml")
    assert examples
    for example in examples:
        Path("example.yaml").write_text(example)
        assert sol("check example.yaml")[::2] == (0, "")
