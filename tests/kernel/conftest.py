"""These tests run `mn` and change systemd's units, so they exist only in the guest."""

from pathlib import Path

from tests.kernel.guest import MARK

COMMAND_LINE = Path("/proc/cmdline")
if not (COMMAND_LINE.exists() and MARK in COMMAND_LINE.read_text().split()):
    collect_ignore_glob = ["test_*.py"]
