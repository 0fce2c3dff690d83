"""Put each kind of endpoint on the normal scale, where an effect above zero is a benefit."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dtlc.errors import DtlcError, DtlcWarning
from dtlc.runtime.binary import Binary, logit

KEYS = {
    "normal": ("effect", "uninteresting", "null_effect", "sd", "t_boundaries"),
    "binary": ("rate", "uninteresting_rate", "null_rate", "control_rate", "rates"),
    "ordinal": ("odds_ratio", "uninteresting_odds_ratio", "null_odds_ratio", "categories"),
    "time-to-event": ("hazard_ratio", "uninteresting_hazard_ratio", "null_hazard_ratio"),
}
"""Each endpoint's settings: the target, the uninteresting value, the margin, then the rest."""

MEASURES = {
    "normal": "difference",
    "binary": "rate",
    "ordinal": "odds ratio",
    "time-to-event": "hazard ratio",
}


@dataclass(frozen=True)
class Endpoint:
    """`direction` is 1 if more of the outcome is better, and -1 if less is.

    An effect is measured from the margin, so that an arm is null if its effect is zero or less.
    """

    kind: str
    target: float | None
    uninteresting: float
    sd: tuple[float, ...]
    direction: int
    control_rate: float = 0.5
    origin: float = 0.0
    """The margin, as a difference or a log ratio."""
    categories: tuple[float, ...] = ()
    null_rate: float = 0.5

    @property
    def shift(self) -> float:
        """The margin's own benefit over the control: below zero for non-inferiority."""
        return self.direction * self.origin + 0.0

    @property
    def needs_patients(self) -> bool:
        """A margin on the difference in rates has no place on the log-odds scale."""
        return self.kind == "binary" and self.origin != 0

    @property
    def binary(self) -> Binary:
        return Binary(self.control_rate, self.null_rate, self.direction)

    @property
    def effect(self) -> float:
        if self.target is None:
            raise DtlcError(
                "No target effect is given. Set effect (normal endpoint), control_rate and rate "
                "(binary), categories and odds_ratio (ordinal), or hazard_ratio (time to event)."
            )
        return self.target

    @property
    def measure(self) -> str:
        return MEASURES[self.kind]

    @property
    def unit(self) -> str:
        return "events" if self.kind == "time-to-event" else "patients"

    def natural(self, effect: float) -> float:
        """An effect on the endpoint's own scale: a difference, a rate or a ratio."""
        signed = self.direction * effect + self.origin
        if self.kind == "normal":
            return signed + 0.0
        if self.kind == "binary":
            return 1 / (1 + math.exp(min(700, -signed - logit(self.control_rate))))
        return math.exp(min(700, signed))


def read_endpoint(given: Mapping[str, Any]) -> Endpoint:
    used = {kind: key for kind, keys in KEYS.items() for key in reversed(keys) if key in given}
    if len(used) > 1:
        listed = " and ".join(f"{key} ({kind})" for kind, key in used.items())
        options = " or ".join(
            f"{kind} ({', '.join(KEYS[kind][:1] + KEYS[kind][3:4])})" for kind in used
        )
        raise DtlcError(f"A trial has one endpoint, but {listed} are given. Choose {options}.")
    kind = next(iter(used), "normal")
    target_key, dull_key, null_key, *others = KEYS[kind]
    missing = [key for key in (target_key, *others[:1]) if key not in given]
    if kind != "normal" and missing:
        raise DtlcError(f"A {kind} endpoint also needs {' and '.join(missing)}: add it.")
    control_rate = given.get("control_rate", 0.5)

    def scaled(value: float) -> float:
        if kind == "binary":
            return logit(value) - logit(control_rate)
        return value if kind == "normal" else math.log(value)

    origin = scaled(given[null_key]) if null_key in given else 0.0
    dull = scaled(given[dull_key]) - origin if dull_key in given else 0.0
    shares = given.get("categories", ())
    endpoint = Endpoint(
        kind,
        None,
        dull,
        _sd(kind, given),
        1,
        control_rate,
        origin,
        tuple(share / sum(shares) for share in shares),
        given.get("null_rate", control_rate),
    )
    if target_key not in given:
        if origin:
            raise DtlcError(
                f"{null_key} needs {target_key}, which says which side of it is better."
            )
        return endpoint
    target = scaled(given[target_key]) - origin
    if target == 0:
        nothing = f"the same as {null_key}" if origin else "no effect at all"
        raise DtlcError(
            f"{target_key} = {given[target_key]:g} is {nothing}: give the benefit to detect."
        )
    direction = 1 if target > 0 else -1
    if direction * dull >= abs(target):
        raise DtlcError(
            f"{target_key} = {given[target_key]:g} is no better than {dull_key} = "
            f"{given[dull_key]:g}, so no trial can tell them apart. Move {dull_key} towards "
            f"{null_key if origin else 'no effect'}."
        )
    return replace(
        endpoint, target=abs(target), uninteresting=direction * dull + 0.0, direction=direction
    )


def _sd(kind: str, given: Mapping[str, Any]) -> tuple[float, ...]:
    if kind == "binary":
        return ((given["control_rate"] * (1 - given["control_rate"])) ** -0.5,)
    if kind == "ordinal":
        shares, total = given["categories"], sum(given["categories"])
        if len(shares) < 2 or abs(total - 1) > 0.0101 or max(shares) > 1 - 1e-9:
            raise DtlcError(
                f"categories must be two or more shares that add up to 1, not to {total:g}."
            )
        return (math.sqrt(3 / (1 - sum((share / total) ** 3 for share in shares))),)
    sd: tuple[float, ...] = given.get("sd", (1.0,))
    if max(sd) > 100 * min(sd):
        raise DtlcError("sd differs more than 100-fold between groups: check the units and commas.")
    return sd


def read_effects(given: Mapping[str, Any], endpoint: Endpoint) -> tuple[float, ...] | None:
    if "rates" in given:
        if "effects" in given:
            raise DtlcError("effects and rates both give the true effects: keep one.")
        return tuple(map(endpoint.binary.effect, given["rates"]))
    if "effects" not in given:
        return None
    natural = {1.0, *(given[key] for key in KEYS[endpoint.kind][:4] if key in given)}
    if endpoint.kind != "normal" and min(given["effects"]) > 0 and natural & set(given["effects"]):
        remedy = "give rates instead" if endpoint.kind == "binary" else "take their logs"
        warnings.warn(
            f"effects are read as log ratios, with 0 for no effect and benefit above 0. If they "
            f"are {endpoint.measure}s, {remedy}.",
            DtlcWarning,
            stacklevel=2,
        )
    sign = endpoint.direction if endpoint.kind == "normal" else 1
    # An effect typed to match a ratio's margin must not miss it by a rounding.
    effects = (sign * effect - endpoint.shift for effect in given["effects"])
    return tuple(
        0.0 if abs(effect) < 1e-9 * abs(endpoint.shift) else effect + 0.0 for effect in effects
    )
