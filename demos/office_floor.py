"""A whole office floor, from its columns to its schedules, in N and m.

The slab measures 48 m by 30 m. It has 37 columns with drop panels, two cores with their shafts,
edge beams, service holes and a movement joint. The live load may stand on any of 24 bays, so the
design values are the envelope of over 16 million patterns. Nothing is checked against a code.

Only the walls that have a name are given to the mesher. The mesh follows the rest by itself.

    mpirun -n 2 python demos/office_floor.py
"""

from itertools import pairwise, product

from mpi4py import MPI

import numpy as np

import dolfinx_kldpg as kl

E, STOREY = 33e9, 3.6
GRID_X, GRID_Y = (0, 8.2, 16, 24, 32, 40, 48), (0, 7.5, 15, 22.5, 30)
#: The bulge of the façade's quarter circle.
QUARTER = np.tan(np.pi / 8)


def box(left, right, bottom, top):
    return kl.Polygon([(left, bottom), (right, bottom), (right, top), (left, top)])


def pad(x, y, side):
    return box(x - side / 2, x + side / 2, y - side / 2, y + side / 2)


def column_heads():
    """The footprints by their marks, and the drop panels of the inner ones."""
    xs = dict(zip("ABCDEFGH", (0.2, 8.2, 16, 23.6, 24.4, 32, 40, 47.8), strict=True))
    ys = dict(zip("12345", (0.2, 7.5, 15, 22.5, 29.8), strict=True))
    absent = ["A5", "C3", "F3", "G5", "H4", "H5"]
    inner = ["B2", "B3", "C2", "C4", "F2", "F4", "G2", "G3", "G4"]
    centres = {a + b: (xs[a], ys[b]) for a, b in product(xs, ys) if a + b not in absent}
    centres["H3"] = 47.8, 14.8
    heads = {mark: pad(*xy, 0.5 if mark in inner else 0.4) for mark, xy in centres.items()}
    for number, angle in enumerate(np.pi / 8 * np.arange(1, 4), 1):  # Flush with the façade.
        centre = np.add((33, 15), 14.775 * np.array([np.cos(angle), np.sin(angle)]))
        heads[f"R{number}"] = kl.Circle(centre, 0.225)
    return heads, [pad(*centres[mark], 2.6) for mark in inner]


def office_floor(theory="kirchhoff"):
    """The problem, its supports by name, and its permanent loads."""
    heads, drops = column_heads()
    plan = [(0, 0), (48, 0), (48, 15), (33, 30), (8, 30), (8, 22.7), (0, 22.7)]
    holes = [box(13.125, 15.875, 14, 17.875), box(16.125, 18.875, 14, 17.875)]
    holes += [box(29.625, 34.875, 14.2, 17.375), box(8.45, 9.05, 7.2, 7.8)]
    holes += [box(39.7, 40.3, 15.25, 15.75), box(16.25, 16.55, 22.35, 22.65)]
    holes += [kl.Circle((32.45, 7.5), 0.075), kl.Circle((32.45, 7.75), 0.075)]
    west = [(14.6, 12), (13, 12), (13, 18), (19, 18), (19, 12), (17.6, 12)]
    east = [(30.5, 12.5), (29.5, 12.5), (29.5, 17.5), (35, 17.5), (35, 12.5), (31.7, 12.5)]
    cores = {
        "West core": [
            kl.Polyline(p) for p in (west, [(15.6, 12), (16.6, 12)], [(16, 14), (16, 18)])
        ],
        "East core": kl.Polyline(east),
    }
    outline = kl.Polygon(plan, bulge=[0, 0, QUARTER, 0, 0, 0, 0])
    mesh = kl.create_plate(
        outline, openings={"holes": holes}, regions={"drops": drops}, lines=cores
    )

    supports = {"Columns": kl.Column.from_section(heads, E, STOREY, above=STOREY)}
    supports |= {name: kl.Wall(name, E, 0.25, STOREY, fixed=True) for name in cores}
    facade = [kl.Polyline(plan[:2]), kl.Polyline(plan[2:4], bulge=QUARTER)]
    members = [
        kl.Beam(facade, EI=2.5e8, GJ=3e7, mass=240),
        kl.Beam(kl.Polyline([(0.2, 15), (13, 15)]), EI=5e8, GJ=4e7, mass=420),
        kl.Hinge(kl.Polyline([(24, 0), (24, 30)])),
    ]
    slab, drop = (kl.Isotropic(E, 0.2, thickness, density=2500) for thickness in (0.28, 0.4))
    concrete = {"drops": drop, ...: slab}
    problem = kl.PlateProblem(mesh, concrete, supports.values(), members=members, theory=theory)
    return problem, supports, [kl.SelfWeight(9.81), kl.Pressure(1.5e3), kl.LineLoad(8e3, "outline")]


def live_loads():
    """One case for each bay."""
    bays = product(enumerate(pairwise(GRID_X), 1), enumerate(pairwise(GRID_Y), 1))
    return {f"{i}.{j}": kl.Pressure(3e3, box(*x, *y)) for (i, x), (j, y) in bays}


def report(*things):
    if MPI.COMM_WORLD.rank == 0:
        print(*things, sep="\n", end="\n\n")


if __name__ == "__main__":
    problem, supports, permanent = office_floor()
    bays = live_loads()
    result = kl.solve_cases(problem, {"dead": permanent, **bays}, rtol=5e-2)
    found = result.solutions
    design = kl.pattern_envelope(1.35 * found["dead"], {bay: 1.5 * found[bay] for bay in bays})

    schedule, punching = design.schedule(supports), design.punching(supports["Columns"], 0.48)
    schedule.write("output/office_reactions.csv")
    punching.write("output/office_punching.csv")
    full = 1.35 * found["dead"] + 1.5 * sum(found[bay] for bay in bays)
    report("", "Reactions with the live load everywhere:", full.schedule(supports))
    line = {x: kl.Polyline([(x, 5.5), (x, 9.5)]) for x in (4, 7.95, 12, 15.75)}
    report("Strips along the second row of columns:", design.sections(line, "moment", clip=True))
    in_kn = {"scale": 1e-3, "unit": "kN m/m", "mesh": False}
    design.plot("output/office_bottom_bars.png", "wood_armer_bottom_x", "max", **in_kn)
    design.plot("output/office_top_bars.png", "wood_armer_top_x", "min", **in_kn)

    # The reactions carry the live load on the slab's true area.
    live = sum(found[bay] for bay in bays).reaction(supports.values()).force
    holes = 2 * 2.75 * 3.875 + 5.25 * 3.175 + 0.36 + 0.3 + 0.09 + 2 * np.pi * 0.075**2
    area = 48 * 30 - 8 * 7.3 - 15**2 * (1 - np.pi / 4) - holes
    assert result.guaranteed and np.isclose(live, 3e3 * area, rtol=1e-9)
