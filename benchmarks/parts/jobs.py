"""Whole jobs at their real size: an office floor, a piled raft, a bridge deck, and columns."""

from itertools import pairwise, product

import numpy as np

import dolfinx_kldpg as kl
from benchmarks import isolated
from benchmarks.parts import figure, section
from benchmarks.timing import stopwatch
from demos.office_floor import GRID_X, GRID_Y, box, live_loads, office_floor, pad


def floor(theory: str = "kirchhoff") -> tuple[kl.PlateProblem, dict]:
    """The floor of the demo, with its live load in strips and in two chequerboards."""
    problem, _, (weight, *finishes) = office_floor(theory)
    walls = [(2, 4), (21, 4)], [(4, 9), (4, 20)], [(10, 25), (22, 25), (22, 29)], [(27, 3), (45, 3)]
    walls += ([(37, 9), (44, 18)],)
    cases = {"weight": weight, "finishes": finishes}
    cases["partitions"] = [kl.LineLoad(4e3, kl.Polyline(wall)) for wall in walls]
    cases |= {("x", x): kl.Pressure(3e3, box(*x, 0, 30)) for x in pairwise(GRID_X)}
    cases |= {("y", y): kl.Pressure(3e3, box(0, 48, *y)) for y in pairwise(GRID_Y)}
    bays = live_loads()
    for parity in range(2):
        cases[parity] = [bays[bay] for bay in bays if (int(bay[0]) + int(bay[2])) % 2 == parity]
    return problem, cases


def raft(theory: str = "kirchhoff") -> tuple[kl.PlateProblem, dict]:
    """A raft on 34 piles and on soil that only pushes, whose core is overturned by the wind."""
    grid = product(np.linspace(2, 34, 5), np.linspace(1.5, 25.5, 4))
    columns = [(x, y) for x, y in grid if x != 18 or y in (1.5, 25.5)]
    piles = columns + list(product((13.5, 16.5, 19.5, 22.5), (9, 12, 15, 18)))
    sump, core = pad(18, 13.5, 2), box(14, 22, 10, 17)
    mesh = kl.create_plate(box(0, 36, 0, 27), openings={"sump": sump}, lines={"core": core}, size=3)
    supports = (
        kl.Foundation(15e6, tension=False),
        kl.Column([kl.Circle(p, 0.45) for p in piles], 4e8),
    )
    second_moments = np.array([14 * 4**2 + 8**3 / 6, 16 * 3.5**2 + 7**3 / 6])  # Of the core's line.

    def case(of_weight: float, of_column: float, of_core: float, wind: tuple) -> list:
        slopes = 1e6 * np.array(wind) / second_moments
        loads = [kl.PatchLoad(1e6 * of_column, pad(*xy, 0.8)) for xy in columns]
        wall = kl.LineLoad(lambda x: 1e6 * of_core / 30 + (x[:2].T - (18, 13.5)) @ slopes, "core")
        return [kl.SelfWeight(9.81 * of_weight), wall, *loads]

    rows = (1.35, 7, 80, (0, 0)), (1.35, 6, 70, (300, 0))
    rows += (1, 2.5, 30, (450, 0)), (1, 2.5, 30, (0, 450))
    concrete = kl.Isotropic(33e9, 0.2, 1.2, density=2500)
    problem = kl.PlateProblem(mesh, concrete, supports, degree=3, theory=theory)
    return problem, dict(enumerate(case(*row) for row in rows))


def bridge(theory: str = "kirchhoff") -> tuple[kl.PlateProblem, dict]:
    """A skew deck on 12 bearings, with a tandem at 28 positions in each of three lanes."""

    def on_deck(along: float, across: float) -> tuple[float, float]:
        return along + across / np.sqrt(3), across

    outline = kl.Polygon([on_deck(*p) for p in ((-0.6, 0), (18.6, 0), (18.6, 12), (-0.6, 12))])
    bearings = [pad(*on_deck(*p), 0.4) for p in product((0, 18), range(1, 12, 2))]
    tandem = [kl.PatchLoad(150e3, pad(*wheel, 0.4)) for wheel in product((-0.6, 0.6), (-1, 1))]
    cases: dict = {"weight": kl.SelfWeight(9.81)}
    for lane in (2.5, 6, 9.5):
        path = kl.Polyline([on_deck(0.9, lane), on_deck(17.1, lane)])
        cases |= {(lane, s): loads for s, loads in kl.moving_cases(tandem, path, 0.6).items()}
    mesh, concrete = kl.create_plate(outline, size=2), kl.Isotropic(35e9, 0.2, 0.9, density=2500)
    return kl.PlateProblem(
        mesh, concrete, [kl.Column(bearings, 1.5e9)], degree=3, theory=theory
    ), cases


def bays(count: int, kind: str) -> tuple[kl.PlateProblem, dict]:
    """Square bays of 6 m, on points or on columns that are flush with the edges."""
    centres = list(product(0.2 + 6 * np.arange(count + 1), repeat=2))
    heads = [pad(*xy, 0.4) if kind == "square" else kl.Circle(xy, 0.19) for xy in centres]
    support = kl.PointSupport(centres) if kind == "points" else kl.Column(heads, 1.5e9, 5e7)
    mesh = kl.create_plate(pad(3 * count + 0.2, 3 * count + 0.2, 6 * count + 0.4))
    return kl.PlateProblem(mesh, kl.Isotropic(33e9, 0.2, 0.25), [support]), {0: kl.Pressure(1e4)}


def timed(job: str, rtol: float, *arguments) -> dict:
    """A job from its first line to its solutions."""
    with stopwatch() as record:
        result = kl.solve_cases(*globals()[job](*arguments), rtol, verbose=False)
    assert result.converged
    return {
        "Job": " ".join(map(str, (job, *arguments))),
        "Cases": len(result.solutions),
        "rtol": rtol,
        "Steps": len(result.history),
        "Cells": result.history[-1].num_cells,
        "Proved": "yes" if result.guaranteed else "no",
        "Seconds": record["seconds"],
        "GB": isolated.gigabytes(),
    }


def schedules(rtol: float, copies: int) -> list[dict]:
    """The time of strips, perimeters and the schedule of all patterns, over that of their solve."""
    (problem, supports, permanent), live = office_floor(), live_loads()
    with stopwatch() as solve:
        found = kl.solve_cases(problem, {"dead": permanent, **live}, rtol, verbose=False).solutions

    def seconds(cuts: int, cases: int) -> float:
        places = product(np.linspace(0.5, 47.5, cuts // 5), range(0, 15, 3))
        strips = [kl.Polyline([(x, y), (x, y + 3)]) for x, y in places]
        with stopwatch() as record:
            variable = {(bay, i): 1.5 * found[bay] for bay in live for i in range(cases // 24)}
            design = kl.pattern_envelope(1.35 * found["dead"], variable)
            design.sections(strips, "moment", clip=True)
            design.punching(supports["Columns"], 0.48)
            design.schedule(supports)
        return record["seconds"]

    first = seconds(300, 24)
    return [
        figure(
            "300 strips, 37 perimeters and the schedule, over the solve", first / solve["seconds"]
        ),
        figure(
            f"The same with {copies} times the strips, over that", seconds(300 * copies, 24) / first
        ),
        figure(
            f"The same with {copies} times the cases, over that", seconds(300, 24 * copies) / first
        ),
    ]


def run(quick: bool) -> dict:
    jobs = [("raft", 5e-2)] if quick else [(job, 5e-2) for job in ("floor", "raft", "bridge")]
    sizes = (1,) if quick else (5, 10)
    jobs += [("bays", 1e-2, n, kind) for n in sizes for kind in ("points", "square", "round")]
    rows = [isolated.call(timed, *job) for job in jobs]
    text = """`solve_cases` with its defaults, each in a new process on one core, from the first
        shape to the solutions. The floor is that of the demos. The raft has 34 piles, soil that
        only pushes, and degree 3. The bridge is a skew deck at degree 3, under a moving tandem."""
    return section("Whole jobs", text, rows, *([] if quick else [schedules(5e-2, 10)]))
