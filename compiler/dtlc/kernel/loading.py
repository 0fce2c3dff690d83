"""Find the extension, and choose its instructions. This loads nothing else, for --version."""

import os
from functools import cache

from dtlc.errors import DtlcError

WIDEST = {"": 512, "avx512": 512, "avx2": 256, "generic": 128, "numpy": 0}
"""The bits in a vector that each value of DTLC_KERNEL allows."""


@cache
def instructions() -> str | None:
    """Those that the kernel uses, or None if NumPy does the work."""
    asked = os.environ.get("DTLC_KERNEL", "")
    if (widest := WIDEST.get(asked.strip().lower())) is None:
        raise DtlcError(
            f"The environment variable DTLC_KERNEL is {asked!r}: unset it, or set it to one of "
            f"{', '.join(filter(None, WIDEST))}."
        )
    try:
        from dtlc.kernel import _native
    except ImportError:
        return None
    return _native.choose(widest) if widest else None


def described() -> str:
    if name := instructions():
        return f"Kernel: C, with {name} instructions"
    cause = "as DTLC_KERNEL asks" if os.environ.get("DTLC_KERNEL") else "as no C kernel was built"
    return f"Kernel: NumPy, {cause}"
