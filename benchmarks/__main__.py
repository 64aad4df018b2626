"""Runs benchmarks by name and prints their figures."""

import argparse
import importlib
import os
import platform
import sys
import time

from canita_common.errors import CanitaError

USUAL = ("federation", "inprocess", "codecs", "wide", "scale", "joining")
"""What runs when no name is given: the figures of docs/reference/measurements.md."""

OTHERS = (
    "dense",
    "networks",
    "network_size",
    "reading",
    "auto",
    "thin_link",
    "soak",
    "release",
    "methods",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"by default {', '.join(USUAL)}; on request also {', '.join(OTHERS)}",
    )
    names = parser.parse_args().names or USUAL
    for name in set(names) - {*USUAL, *OTHERS}:
        parser.error(f"there is no benchmark {name!r}. Choose from {', '.join(USUAL + OTHERS)}.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the `canita` command does.
    print(f"{os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}")
    missed = 0
    for name in names:
        module, start = importlib.import_module(f"benchmarks.{name}"), time.monotonic()
        print(f"\n{name}: {module.__doc__.splitlines()[0]}")
        print(f"  (load average {os.getloadavg()[0]:.1f} at the start)", flush=True)
        for figure in module.measure():
            print(figure, flush=True)
            missed += not figure.met
        print(f"  (took {time.monotonic() - start:.0f} s)")
    print(f"\nTargets missed: {missed}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except CanitaError as error:
        sys.exit(f"Error: {error}")
