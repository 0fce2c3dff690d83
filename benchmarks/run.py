"""The benchmark: python benchmarks/run.py [PART] [--cases N]."""

import argparse
import os
import platform
from collections.abc import Iterator
from itertools import chain

import accuracy
import adaptive
import features
import numpy
import page
import platforms
import releases
import scipy
import speed

import kernel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part",
        nargs="?",
        choices=["speed", "kernel", "features", "adaptive", "platforms", "releases", "accuracy"],
        help="default: all",
    )
    parser.add_argument("--cases", type=int, default=300, help="hard cases to sweep")
    parser.add_argument("--repeats", type=int, default=5, help="runs behind each median")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {numpy.__version__}, SciPy {scipy.__version__}\n"
    )
    baselines: dict[int, float] = {}

    def with_baseline() -> Iterator[str]:
        if 5 not in baselines:
            speed.power_row(5, baselines, 1)
        yield from features.run(baselines[5])
        yield from page.run()

    parts = {
        "speed": speed.run(baselines, arguments.repeats),
        "kernel": kernel.run(),
        "features": with_baseline(),
        "adaptive": adaptive.run(arguments.repeats),
        "platforms": platforms.run(arguments.repeats),
        "releases": releases.run(arguments.repeats),
        "accuracy": accuracy.run(arguments.cases, arguments.seed),
    }
    for name in [arguments.part] if arguments.part else parts:
        for line in chain(parts[name], [""]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
