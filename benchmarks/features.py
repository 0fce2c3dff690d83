"""The speed of selection rules, unequal arms and the rest, each beside what it replaces."""

import json
from collections.abc import Iterator

from timing import NORMAL, command, row

THREE = f"design --arms 3 --sd 1,1,1.5,0.8 --arm-ratio 1,2,1.5 {NORMAL}"
FOUR = f"design --arms 4 --sd 1,1,1.5,0.8,1.2 --arm-ratio 1,2,1,1.5 {NORMAL}"
FIVE = f"--sd 1,1,1.5,0.8,1.2,1.1 --arm-ratio 1,2,1,1.5,1.2 {NORMAL}"
ANY = "evaluate --schedule 5:3:1 --stop-when any --n 30 --effects 0.5,0.4,0.3,0.2,0"
AGAINST_RECTANGLES = {
    "Design, three unequal arms": THREE,
    "Design, four unequal arms": FOUR,
    "Evaluate 5:3:1 under `any`, five effects": ANY,
}
ALONE = {
    "Design, five unequal arms, 5:3:1": f"design --schedule 5:3:1 {FIVE}",
    "Design, five unequal arms, MAMS": f"design --rule mams --arms 5 {FIVE}",
}


def exact(flags: str, repeats: int = 1) -> tuple[float, str]:
    spent, memory, output = command(f"{flags} --json", repeats)
    found = json.loads(output)
    if found["method"] != "cuts" or found["error"] > 1e-7:
        raise RuntimeError(f"{flags} was not integrated to 1e-7")
    return spent, f"{spent:.2f} s | {memory:.0f} MB"


def run() -> Iterator[str]:
    yield "| Work | Time | Memory | Held against | Ratio |\n" + "|---" * 5 + "|"
    for name, flags in AGAINST_RECTANGLES.items():
        (ours, cells), (theirs, *_) = exact(flags), command(f"{flags} --method rectangles")
        yield row(name, cells, "rectangles, at 2e-5", f"1/{theirs / ours:.1f}")
    for name, flags in ALONE.items():
        yield row(name, exact(flags)[1], "", "")
