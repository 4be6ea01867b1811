"""Run the benchmarks one after another, each in a process of its own."""

import argparse
import subprocess
import sys

from benchmarks.common import ROOT

NAMES = (
    "te",
    "cliffs",
    "sweep",
    "binaries",
    "fairness",
    "protection",
    "command",
    "series",
    "paper",
    "estimation",
    "forecast",
    "rules",
    "flat",
    "loop",
    "fabric",
    "grid",
    "calm",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(NAMES)} (the default) and soak")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - {*NAMES, "soak"}:
        parser.error(f"no benchmark is called {min(unknown)}")
    failed = [
        name
        for name in names
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT).returncode
    ]
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
