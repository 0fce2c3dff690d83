"""Time the reading of a million patients, against Python's csv module splitting the same file."""

import csv
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import dtlc

ROWS, RUNS = 1_000_000, 5
HEADERS = {"With an id": "id", "With a column that looks like one": "lfd", "With neither": "age"}


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def ratios(path):
    def split():
        with path.open(newline="") as stream:
            return sum(map(len, csv.reader(stream)))

    def analyse():
        dtlc.analyse(None, path, rule="multi-arm", arms=2, effect=0.5, n=ROWS // 3)

    return [seconds(analyse) / seconds(split) for _ in range(RUNS + 1)][1:]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    outcomes = np.random.default_rng(1).normal(20, 5, ROWS).round(2).tolist()
    with tempfile.TemporaryDirectory() as folder:
        for label, first in HEADERS.items():
            cells = (20 + k % 61 if first == "age" else k for k in range(ROWS))
            lines = (f"{c},{k % 3},1,{outcomes[k]}\n" for k, c in enumerate(cells))
            (path := Path(folder, "data.csv")).write_text(
                f"{first},arm,stage,outcome\n" + "".join(lines)
            )
            found = ratios(path)
            print(f"{label}: {statistics.median(found):.1f} ({min(found):.1f} to {max(found):.1f})")
