"""Build the kernel, if there is a C compiler. Everything else is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Extension, setup

FOLDER = Path("compiler/dtlc/kernel/c")
FLAGS = ["-O3", "-std=c99", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
# Microsoft's compiler knows the keyword restrict only from C11.
MSVC_FLAGS = ["/std:c11"]

setup(
    ext_modules=[
        Extension(
            "dtlc.kernel._native",
            [path.as_posix() for path in (FOLDER / "module.c", *sorted(FOLDER.glob("target_*.c")))],
            depends=[path.as_posix() for path in sorted(FOLDER.iterdir())],
            extra_compile_args=MSVC_FLAGS if sys.platform == "win32" else FLAGS,
            optional=True,
        )
    ]
)
