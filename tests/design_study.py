"""Play designs patient by patient, with tests and rules that are written again here.

Only a design's sizes and boundaries come from dtlc. As a script, it prints the whole grid.
"""

import sys
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri, stdtr

import dtlc

FWER = {"error_rate": "fwer"}
MAMS = {"rule": "mams", "arms": 4, "control_ratio": 2, **FWER}
KNOWN = [
    {"arms": 3, "control_rate": 0.12, "rate": 0.07, "uninteresting_rate": 0.11},
    {"arms": 1, "stages": 2, "control_rate": 0.2, "rate": 0.05, "control_ratio": 0.5},
    {"arms": 1, "categories": [0.7, 0.2, 0.1], "odds_ratio": 2.5, "control_ratio": 0.5},
    MAMS | {"stages": 3, "control_rate": 0.05, "rate": 0.2},
    {"schedule": [3, 1], "control_rate": 0.05, "rate": 0.2, **FWER},
    MAMS | {"stages": 2, "hazard_ratio": 0.6},
    {"arms": 1, "stages": 3, "effect": 1, "boundary": "pocock"},
    {"rule": "pairwise", "arms": 4, "effect": 1, "boundary": "pocock", **FWER},
    MAMS | {"stages": 2, "control_count": 3, "count_ratio": 0.5, "dispersion": 1.5},
    {"arms": 1, "control_rate": 0.05, "rate": 0.2, "control_ratio": 2},
    {"arms": 1, "stages": 2, "hazard_ratio": 0.5, "control_ratio": 0.5},
]
"""Normal theory alone gets the power or the error rate of each of these wrong."""
RULES = [
    {"arms": 1},
    {"arms": 1, "stages": 3, "futility": 0},
    {"schedule": [3, 2, 1]},
    {"schedule": [4, 1], "stop_when": "any", **FWER},
    {"rule": "dtl", "schedule": [3, 1], **FWER},
    {"rule": "multi-arm", "arms": 3, **FWER},
    {"rule": "mams", "arms": 3, "stages": 2, **FWER},
    {"rule": "mams", "arms": 2, "stages": 2, "stop_when": "each", "arm_ratio": [1, 1.5]},
    {"rule": "separate", "arms": 2, "stages": 2},
    {"joins": [0, 1], "stages": 2, **FWER},
    {"rule": "pairwise", "arms": 3, "stages": 2, **FWER},
]


def grid(count, seed=2027):
    random, found = np.random.default_rng(seed), []

    def pick(*values):
        return values[random.integers(len(values))]

    for i in range(count):
        rule, (control, rate) = RULES[i % len(RULES)], pick((0.3, 0.12), (0.1, 0.3), (0.5, 0.75))
        endpoint = [
            {"effect": pick(0.5, 0.8, 1.2)},
            {"control_rate": control, "rate": rate},
            {"categories": pick([0.6, 0.3, 0.1], [0.2, 0.3, 0.3, 0.2]), "odds_ratio": pick(2.5, 3)},
            {"control_count": pick(1, 3), "count_ratio": pick(0.5, 0.6), "dispersion": pick(0, 1)},
            {"hazard_ratio": pick(0.45, 0.55)},
        ][i % 5]
        has_control = rule.get("rule") != "pairwise"
        if "hazard_ratio" in endpoint and ("joins" in rule or not has_control):
            endpoint = {"effect": 0.7}
        more = {"power": pick(0.8, 0.9)}
        more |= {"control_ratio": pick(0.5, 1, 1, 2)} if has_control else {}
        if rule.get("stages") or "schedule" in rule:
            more |= {} if rule.get("rule") == "dtl" else {"boundary": pick("obf", "pocock")}
        found.append(rule | endpoint | more)
    return found


def to_z(t, df):
    return -np.sign(t) * ndtri(stdtr(df, -np.abs(t)))


def outcomes(settings, works, shape, random):
    """By [trial, patient]. `works` is 1 for the target, 0 for the control, else uninteresting."""
    if "effect" in settings:
        return random.normal(settings["effect"] * (works == 1), 1, shape)
    if "rate" in settings:
        control = settings["control_rate"]
        rates = control, settings["rate"], settings.get("uninteresting_rate", control)
        return 1.0 * (random.random(shape) < rates[works])
    if "categories" in settings:
        shift = np.log(settings["odds_ratio"]) * (works == 1)
        cuts = expit(logit(np.cumsum(settings["categories"])[:-1]) + shift)
        return np.searchsorted(cuts, random.random(shape))
    mean, d = (
        settings["control_count"] * settings["count_ratio"] ** (works == 1),
        settings["dispersion"],
    )
    return 1.0 * random.poisson(random.gamma(1 / d, mean * d, shape) if d else mean, shape)


def z_of(settings, x, y):
    """Of the patients x against y, with benefit above 0."""
    n, m = x.shape[1], y.shape[1]
    if "effect" in settings:
        a, b = x.var(axis=1, ddof=1) / n, y.var(axis=1, ddof=1) / m
        df = (a + b) ** 2 / (a**2 / (n - 1) + b**2 / (m - 1))
        return to_z((x.mean(axis=1) - y.mean(axis=1)) / np.sqrt(a + b), df)
    if "rate" in settings:
        p = (x.sum(axis=1) + y.sum(axis=1)) / (n + m)
        gap = (x.mean(axis=1) - y.mean(axis=1)) * np.sign(
            settings["rate"] - settings["control_rate"]
        )
        return gap / np.sqrt(np.maximum(p * (1 - p), 1e-12) * (1 / n + 1 / m))
    if "categories" in settings:
        own, other = (
            np.array([(v == c).sum(axis=1) for c in range(len(settings["categories"]))])
            for v in (x, y)
        )
        both, total = own + other, n + m
        ranks = (own * (both.cumsum(axis=0) - (both - 1) / 2)).sum(axis=0)
        ties = (both**3 - both).sum(axis=0) / (total * (total - 1))
        return (n * (total + 1) / 2 - ranks) / np.sqrt(n * m * (total + 1 - ties) / 12 + 1e-12)
    both = np.hstack([x, y])
    variance = np.maximum(both.var(axis=1, ddof=1), both.mean(axis=1)).clip(1e-12)
    return (y.mean(axis=1) - x.mean(axis=1)) / np.sqrt(variance * (1 / n + 1 / m))


def fixed_sizes(settings, design, works, trials, random):
    """Yields z[arm, trial] at each analysis."""
    joins = settings.get("joins", [0] * len(works))
    starts, n_0 = [[0, *design.n_control][j] for j in joins], design.n_control
    control = outcomes(settings, 0, (trials, max(starts) + n_0[-1]), random)
    arms = [
        outcomes(settings, w, (trials, n[-1]), random)
        for w, n in zip(works, design.n_arms, strict=False)
    ]
    for j in range(len(design.n)):
        groups = zip(arms, design.n_arms, starts, strict=False)
        yield np.array(
            [z_of(settings, x[:, : n[j]], control[:, s : s + n_0[j]]) for x, n, s in groups]
        )


def log_rank(times, events, is_arm):
    order = np.argsort(-times, axis=1)
    events, is_arm = np.take_along_axis(events, order, 1), np.take_along_axis(is_arm, order, 1)
    share = is_arm.cumsum(axis=1) / np.arange(1, times.shape[1] + 1)
    variance = (events * share * (1 - share)).sum(axis=1)
    return (events * (share - is_arm)).sum(axis=1) / np.sqrt(variance.clip(1e-9))


def by_events(settings, design, works, present, random):
    """The same for survival. Patients arrive at random, and are randomised to the open groups."""
    trials, shares = present.shape[1], np.array([design.n_control, *design.n_arms[: len(works)]])
    planned = np.sum([design.n_control, *design.n_arms], axis=0)[0]
    # An arm that is played alone has its own share of the patients.
    part = (
        shares[:, 0].sum() / planned
        if settings.get("rule") != "separate"
        else 1 / len(design.n_arms)
    )
    patients = round(design.accrual[0] * design.accrual_time * part)
    entry = np.sort(random.uniform(0, design.accrual_time, (trials, patients)), axis=1)
    lives, lots = random.exponential(12 / np.log(2), entry.shape), random.random(entry.shape)
    hazards = np.array([1, *(settings["hazard_ratio"] ** (w == 1) for w in works)])
    group, now = np.zeros(entry.shape, dtype=int), np.zeros((trials, 1))
    for j, added in enumerate(np.diff(shares, prepend=0).T):
        is_open = np.vstack([np.ones(trials, dtype=bool), present]).T
        cuts = (is_open * added).cumsum(axis=1) / (is_open @ added)[:, None]
        group = np.where(entry >= now, (lots[..., None] > cuts[:, None, :-1]).sum(axis=2), group)
        death = entry + lives / hazards[group]
        counted = np.sort(np.where(np.take_along_axis(is_open, group, 1), death, np.inf), axis=1)
        wanted = np.minimum((is_open @ shares[:, j]).round(), np.isfinite(counted).sum(axis=1))
        now = np.maximum(now, np.take_along_axis(counted, wanted.astype(int)[:, None] - 1, 1))
        time, z = np.minimum(death, now) - entry, []
        for k in range(1, len(hazards)):
            is_in = (group == 0) | (group == k)
            z.append(log_rank(np.where(is_in, time, -1), is_in & (death <= now), group == k))
        yield np.array(z)


def with_control(settings, design, works, trials, random, obeys):
    """By [arm, trial]: who is found superior, and who is recommended."""
    rule, schedule = settings.get("rule", "mams" if "joins" in settings else ""), None
    is_each = rule == "separate" or "joins" in settings or settings.get("stop_when") == "each"
    if rule in ("", "dtl") and len(works) > 1:
        schedule = settings.get("schedule", range(len(works), 0, -1))
    present = np.ones((len(works), trials), dtype=bool)
    superior, best = np.zeros((2, *present.shape), dtype=bool)
    if "hazard_ratio" in settings:
        statistics = by_events(settings, design, works, present, random)
    else:
        statistics = fixed_sizes(settings, design, works, trials, random)
    for j, z in enumerate(statistics):
        above = present & (z > design.upper[j] + 1e-9)
        rank = np.where(present, z + 1e-9 * random.random(z.shape), -np.inf)
        kept = present & (j + 1 < len(design.n))
        if obeys and design.lower:
            kept &= z > design.lower[j] + 1e-9
        if schedule and kept.any():
            kept &= rank >= np.sort(rank, axis=0)[-schedule[j + 1]]
        if is_each:
            superior, best, present[:] = superior | above, best | above, kept & ~above
            continue
        needs_all = schedule and settings.get("stop_when") != "any"
        ends = ~(kept & ~above).any(axis=0) | (not needs_all and above.any(axis=0))
        superior |= above & ends
        best |= above & ends & (rank == rank.max(axis=0))
        present[:] = kept & ~ends
    return superior, best


def without_control(settings, design, works, trials, random):
    """By trial: whether any arm beat another, and whether arm 1 was left alone."""
    arms = [outcomes(settings, w, (trials, design.n[-1]), random) for w in works]
    present, claimed = np.ones((len(works), trials), dtype=bool), np.zeros(trials, dtype=bool)
    for n, upper in zip(design.n, design.upper, strict=True):
        beaten = np.zeros_like(present)
        for k, m in combinations(range(len(works)), 2):
            z = z_of(settings, arms[k][:, :n], arms[m][:, :n]) * (present[k] & present[m])
            beaten[m] |= z > upper
            beaten[k] |= z < -upper
        claimed, present = claimed | beaten.any(axis=0), present & ~beaten
    return claimed, present[0] & (present.sum(axis=0) == 1)


class Found(NamedTuple):
    power: float
    power_error: float
    error: float
    error_error: float
    alpha: float


def challenge(settings, trials, seed=11):
    """The error rate is under the global null, with futility ignored, from twice the trials."""
    if "hazard_ratio" in settings:
        settings = settings | {"control_median": 12, "accrual_time": 24, "follow_up": 12}
    design, random, batch = dtlc.design(**settings), np.random.default_rng(seed), 1_000
    arms, arm, has_control = len(design.n_arms), design.worst_placed_arm - 1, any(design.n_control)
    lfc = [1 if k == arm else 2 for k in range(arms)]
    if settings.get("rule") == "separate":
        lfc, arm = [1], 0
    wins, errors = [], []
    for _ in range(trials // batch):
        if not has_control:
            wins.append(without_control(settings, design, lfc, batch, random)[1])
            errors.append(without_control(settings, design, [0] * arms, 2 * batch, random)[0])
            continue
        wins.append(with_control(settings, design, lfc, batch, random, True)[1][arm])
        null = [0] * (len(lfc) if "error_rate" in settings else 1)
        errors.append(with_control(settings, design, null, 2 * batch, random, False)[0].any(axis=0))
    power, error = np.mean(wins), np.mean(errors)
    errors = [np.sqrt(p * (1 - p) / count) for p, count in ((power, trials), (error, 2 * trials))]
    return design, Found(power, errors[0], error, errors[1], 0.025 if has_control else 0.05)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100_000
    for one in [*KNOWN, *grid(40)]:
        design, found = challenge(one, count)
        print(
            f"power {found.power:.4f}, printed {design.power:.4f}; error over alpha "
            f"{found.error / found.alpha:.3f}, nominal {design.nominal_alpha}; {one}",
            flush=True,
        )
