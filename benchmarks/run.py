"""Run the benchmarks: `python benchmarks/run.py [TOPIC ...]`. Exits 1 if a target is missed.

A topic is a file in topics/ whose `figures()` yields harness.Figure objects.
"""

import argparse
import importlib
import os
import platform
import sys
from pathlib import Path


def main() -> int:
    known = sorted(path.stem for path in Path(__file__).with_name("topics").glob("*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(known)}; all when absent")
    topics = parser.parse_args().topics or known
    if unknown := set(topics) - set(known):
        parser.error(f"no topic {', '.join(sorted(unknown))}; choose from {', '.join(known)}")

    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores", end=", ")
    print(f"load average {os.getloadavg()[0]:.1f}")
    missed = 0
    for topic in topics:
        print(f"\n== {topic} ==")
        for figure in importlib.import_module(f"topics.{topic}").figures():
            print(figure, flush=True)
            missed += not figure.met
    print(f"\nTargets missed: {missed}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
