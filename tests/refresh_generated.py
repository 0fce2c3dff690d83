"""Rewrite generated/: python tests/refresh_generated.py."""

from pathlib import Path

import dtlc

FOLDER = Path(__file__).parent.parent / "generated"
PROGRAMS = {
    f"{method}_k{arms}.py": {"arms": arms, "method": method}
    for method in ("cuts", "rectangles")
    for arms in (2, 3, 4)
} | {"rectangles_k3.R": {"arms": 3, "language": "r"}}

if __name__ == "__main__":
    for name, settings in PROGRAMS.items():
        dtlc.generate(**settings).save(FOLDER / name)
