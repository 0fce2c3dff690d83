"""Find the arms that an event treats alike."""

from collections.abc import Iterable, Sequence

from dtlc.events.algebra.nodes import Event
from dtlc.events.algebra.rewriting import substitute

Classes = tuple[tuple[int, ...], ...]


def relabel(event: Event, old: Sequence[int], new: Sequence[int]) -> Event:
    return substitute(event, {a: b for a, b in zip(old, new, strict=True) if a != b})


def is_symmetric(event: Event, arms: Sequence[int]) -> bool:
    """One swap and one rotation generate every permutation, so two checks stand for K!."""
    swapped = relabel(event, arms[:2], arms[:2][::-1])
    return swapped == event and (
        len(arms) < 3 or relabel(event, arms, [*arms[1:], arms[0]]) == event
    )


def exchangeable(events: Sequence[Event], candidates: Iterable[Sequence[int]]) -> Classes:
    """Split each group of candidates into the classes within which every event is symmetric."""
    result: list[tuple[int, ...]] = []
    for group in candidates:
        classes: list[list[int]] = []
        for arm in group:
            for members in classes:
                if all(is_symmetric(event, [members[0], arm]) for event in events):
                    members.append(arm)
                    break
            else:
                classes.append([arm])
        result += map(tuple, classes)
    return tuple(result)
