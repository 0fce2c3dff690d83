"""The outcome of one check."""

from typing import NamedTuple

OK, KNOWN, MISMATCH = "ok", "known difference", "MISMATCH"


class Check(NamedTuple):
    name: str
    status: str
    detail: str


def check(name: str, passed: bool, if_passed: str, if_failed: str | None = None) -> Check:
    return Check(name, OK, if_passed) if passed else Check(name, MISMATCH, if_failed or if_passed)
