"""Hold analyse against simulated trials: python tests/analysis_study.py prints the full figures."""

import warnings

import numpy as np

import dtlc
from dtlc.simulation.outcomes import Statistics
from dtlc.simulation.protocols import Protocol

PLAN = {"schedule": [3, 2, 1], "n": 40, "effect": 0.5, "boundary": "obf"}
EFFECTS = np.array([0.0, 0.1, 0.1, 0.1])


def strayed(random, stages=3, groups=4):
    return (40 * random.uniform(0.8, 1.2, (groups, stages))).round()


def rows_of(added, means, present):
    """`present[j]` has a flag for each arm."""
    return [
        {"arm": group or "control", "stage": j + 1, "n": added[group, j], "mean": means[group, j]}
        for j, arms in enumerate(present)
        for group in np.flatnonzero([True, *arms]).tolist()
    ]


def z_of(added, means):
    n = added.cumsum(axis=1)
    overall = (added * means).cumsum(axis=1) / n
    return (overall[1:] - overall[0]) / np.sqrt(1 / n[1:] + 1 / n[0])


def one_trial(plan, design, effects, random):
    """The hand-written simulator runs the trial, and analyse then sees its data.

    Returns the analysis, and whether the two came to the same decisions.
    """
    rule, stages = design._spec.rule, len(design.n)
    added = strayed(random, stages, len(effects))
    means = effects[:, None] + random.standard_normal(added.shape) / np.sqrt(added)
    z, lower = z_of(added, means), design.lower or [-np.inf] * stages

    def play(upper):
        protocol = Protocol(rule.name, rule.schedule, plan.get("stop_when"), upper, lower)
        present, superior = [np.ones((len(z), 1), dtype=bool)], False
        while present[-1].any():
            j = len(present) - 1
            kept, found, _ = protocol(j, Statistics(z[:, [j]]), present[-1])
            present, superior = [*present, kept], superior | found
        return [flags[:, 0] for flags in present[:-1]], (np.flatnonzero(superior) + 1).tolist()

    found = dtlc.analyse(None, rows_of(added, means, play(design.upper)[0]), **plan)
    superior = play(found.upper + found.upper_ahead)[1]
    return found, (found.decision, found.followed, found.superior) == ("stop", True, superior)


def study(trials, seed=1):
    """Every arm has one effect, so that the arm that wins is the most flattered."""
    random, design = np.random.default_rng(seed), dtlc.evaluate(**PLAN)
    runs = [one_trial(PLAN, design, EFFECTS, random) for _ in range(trials)]

    def covers(ends):
        return ends[0] < EFFECTS[1] < ends[1]

    def mean(values):
        return np.mean(values), np.std(values) / np.sqrt(len(values))

    kept = [found for found, _ in runs if found.analysis == 3]
    winners = [int(np.argmax([row[2] is not None for row in found.z])) for found in kept]
    pairs = list(zip(kept, winners, strict=True))
    return {
        "Decisions that agree": mean([agrees for _, agrees in runs]),
        "Bias of the last arm's plain estimate": mean(
            [f.estimate[k] - EFFECTS[1] for f, k in pairs]
        ),
        "Bias of its unbiased estimate": mean([f.unbiased[k] - EFFECTS[1] for f, k in pairs]),
        "Coverage of arm 1's repeated interval": mean([covers(f.interval[0]) for f, _ in runs]),
        "Coverage of all simultaneous intervals": mean(
            [all(map(covers, f.simultaneous_interval)) for f, _ in runs]
        ),
    }


def error_when_sizes_stray(settings, patterns, trials, seed=1):
    """The error that is held, simulated at the sizes and boundaries of each analysed trial."""
    random, errors = np.random.default_rng(seed), []
    for pattern in range(patterns):
        added = strayed(random)
        with warnings.catch_warnings(action="ignore"):
            found = dtlc.analyse(
                None, rows_of(added, 0 * added, np.ones((3, 3))), **PLAN | settings
            )
        n, is_pairwise = added.cumsum(axis=1), "error_rate" not in settings
        rule = {"rule": "mams", "stop_when": "each", "futility": "none"} if is_pairwise else {}
        played = dtlc.simulate(
            **rule,
            n=n[1:],
            n_control=n[0],
            upper=found.upper,
            effects=[0] * 3,
            trials=trials,
            seed=pattern,
        )
        errors.append(np.sum(played.reject) / 3 if is_pairwise else played.fwer)
    return np.mean(errors), np.sqrt(0.025 / patterns / trials)


ERRORS = {
    "PWER, Pocock": {"boundary": "pocock"},
    "PWER, O'Brien-Fleming-type spending": {"boundary": "spend-obf"},
    "FWER, O'Brien-Fleming": {"error_rate": "fwer"},
}

if __name__ == "__main__":
    figures = study(2000) | {
        name: error_when_sizes_stray(s, 20, 500_000) for name, s in ERRORS.items()
    }
    for name, (value, error) in figures.items():
        print(f"| {name} | {value:.4f} | {error:.4f} |")
