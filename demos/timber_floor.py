"""A floor of cross-laminated timber by both plate theories, in N and m.

The cross layers of such a panel are very soft in shear. The floor lies on four walls and on a post,
and has a stairwell. Shear adds to its deflection, most of all round the post, and lowers its
frequencies. It also moves load from the post to the walls, and lowers the moment above it.

    mpirun -n 2 python demos/timber_floor.py
"""

import warnings

from mpi4py import MPI

import numpy as np

import dolfinx_kldpg as kl


def rectangle(left, bottom, right, top):
    return kl.Polygon([(left, bottom), (right, bottom), (right, top), (left, top)])


def boards(angle):
    """A layer of spruce. G23 is its modulus in rolling shear."""
    return kl.Orthotropic(11e9, 0.37e9, 0.69e9, 0.3, 0.04, angle, 450, G13=0.69e9, G23=0.05e9)


panel = kl.Laminate([boards(layer * np.pi / 2) for layer in (0, 1, 0, 1, 0)])
mesh = kl.create_plate(rectangle(0, 0, 9, 6), openings={"stair": rectangle(6.2, 4.2, 8.6, 5.4)})
# The panel only lies on the walls, so its edges are free to twist.
walls, post = kl.SimplySupported("outline", soft=True), kl.Column(rectangle(4.35, 2.85, 4.65, 3.15))
loads = kl.SelfWeight(9.81), kl.Pressure(3.5e3)

# The thin plate would warn that it leaves out too much.
warnings.filterwarnings("ignore", "The plate is thick", kl.ModelWarning)
solutions, figures = {}, {}
for theory in ("kirchhoff", "mindlin"):
    problem = kl.PlateProblem(mesh, panel, [walls, post], loads, degree=3, theory=theory)
    result = kl.solve_adaptive(problem, 1e-2)
    vibration = kl.VibrationProblem(mesh, panel, [walls, post], count=1, degree=3, theory=theory)
    solutions[theory] = solution = result.solution
    figures[theory] = {
        "Largest deflection, mm": 1e3 * solution.extremes("deflection").max,
        "Force in the post, kN": solution.reaction(post).force / 1e3,
        "Moment above the post, kN m/m": solution.evaluate([(4.5, 3)]).moment[0, 0, 0] / 1e3,
        "Moment in the span, kN m/m": solution.evaluate([(2, 3)]).moment[0, 0, 0] / 1e3,
        "First frequency, Hz": kl.solve_adaptive(vibration, 1e-3).solution.frequencies[0],
    }
    assert result.guaranteed

thin, thick = figures.values()
if MPI.COMM_WORLD.rank == 0:
    print(f"\n{'':30}{'Thin':>8}{'Thick':>8}{'Change':>8}")
    for name in thin:
        print(f"{name:30}{thin[name]:8.2f}{thick[name]:8.2f}{thick[name] / thin[name] - 1:8.0%}")

# One scale for both pictures.
options = {"limits": (-0.5, 4.5), "scale": 1e3, "unit": "mm"}
for theory, solution in solutions.items():
    solution.plot(f"output/timber_floor_{theory}.png", mesh=False, **options)

# The checks. The thin plate's estimate of the share of shear is good to a factor of two.
estimated, solved = (solution.shear_deformation for solution in solutions.values())
assert 0.5 < estimated / solved < 2
total = (9 * 6 - 2.4 * 1.2) * (3.5e3 + 450 * 9.81 * 0.2)
assert np.isclose(solutions["mindlin"].reaction([walls, post]).force, total, rtol=1e-9)
