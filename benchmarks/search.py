"""Each solver's fastest way to a given error: its degree, options and coarsest mesh.

Candidates are tried from the highest degree down. Three rules prune them:

1. A candidate is dropped once a mesh that it needs, or a coarser one, takes longer than the best
   so far by `MARGIN`, or the theoretical rate predicts `HOPELESS` times as long.
2. The other variants of a degree are skipped if its first, the cheapest, was dropped.
3. The search ends after two such degrees in a row, since the cost grows ever faster below them.

Up to `FINALISTS` candidates within `MARGIN` of the best then try each of the solver's tunings.
"""

import math

from benchmarks.timing import fastest, seconds, trial

MARGIN, HOPELESS, FINALISTS = 1.3, 2.5, 2
#: The first mesh resolves the wave, so that the rate predicts the next one.
FIRST = 6
#: Above this error the rate predicts nothing yet.
ASYMPTOTIC = 0.05
#: A mesh size that fits the wave can beat the next finer one. So the descent ends only after two
#: misses in a row, or one by this factor.
WIDE_MISS = 3
#: Longer solves are steady enough to rank candidates by one run.
STEADY_SECONDS = 1


def best_configuration(solver, plate, family, target: float, degrees) -> tuple[dict, list[dict]]:
    """The fastest trial that reached the target error, and all trials."""
    trials, arrived, dropped = [], [], 0
    for degree in degrees:
        first, dropped = FIRST, dropped + 1
        for index, variant in enumerate(solver.variants(degree)):
            limit = fastest(arrived)["seconds"] if arrived else math.inf
            options = {"degree": degree, **variant}
            found = coarsest(solver, plate, family, target, options, trials, limit, first)
            if found and found["seconds"] <= MARGIN * limit:
                first, dropped = found["n"], 0
                arrived.append(found)
            elif index == 0:
                break
        if arrived and dropped == 2:
            break
    if not arrived:
        raise RuntimeError(f"{solver.NAME} did not reach {target:g} at any degree.")
    close = [run for run in arrived if run["seconds"] <= MARGIN * fastest(arrived)["seconds"]]
    tuned = [
        trial(solver, plate, family(run["n"]), run["options"] | tuning) | {"n": run["n"]}
        for run in sorted(close, key=lambda run: run["seconds"])[:FINALISTS]
        for tuning in solver.TUNINGS
    ]
    for run in 2 * tuned:  # In turns, so that a drift of the machine hits all alike.
        _repeat(solver, plate, family, run)
    return fastest(run for run in tuned if run["error"] <= target), trials + tuned


def coarsest(solver, plate, family, target, options, trials, limit=math.inf, first=FIRST):
    """The trial on the coarsest `family(n)` that reaches the target, or `None` if it is pruned."""
    tried = {}

    def attempt(n):
        if n not in tried:
            tried[n] = trial(solver, plate, family(n), options) | {"n": n}
            trials.append(tried[n])
        return tried[n]

    seconds(solver, plate, family(2), options)  # Compiles forms and fills tables.
    run = attempt(first)
    while run["error"] > target:
        factor = (run["error"] / target) ** (1 / solver.order(options))
        # Half the work a cell: a small solve's time is partly overhead.
        predicted = run["seconds"] * max(1, factor**2 / 2)
        if run["seconds"] > MARGIN * limit or (
            run["error"] < ASYMPTOTIC and predicted > HOPELESS * limit
        ):
            # One slow moment of the machine must not decide this.
            before = run["seconds"]
            _repeat(solver, plate, family, run)
            if run["seconds"] > 0.8 * before:
                return None
            continue
        previous, run = run, attempt(math.ceil(run["n"] * min(factor, 2)))
        if run["n"] > 1.5 * previous["n"] > 3 * FIRST and run["error"] > previous["error"]:
            return None  # Round-off, or a penalty that is too low.
    n, misses = run["n"], 0
    while n > 1 and misses < 2:
        n -= 1
        if attempt(n)["error"] <= target:
            run, misses = tried[n], 0
        else:
            misses += 1 if tried[n]["error"] < WIDE_MISS * target else 2
    _repeat(solver, plate, family, run, limit)
    return run


def _repeat(solver, plate, family, run: dict, limit=math.inf) -> None:
    """Time a trial once more, unless it is out of the race."""
    if run["seconds"] < min(MARGIN * limit, STEADY_SECONDS):
        again = seconds(solver, plate, family(run["n"]), run["options"])
        run["seconds"] = min(run["seconds"], again)
