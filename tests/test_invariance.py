"""Nothing but the plate decides a result: not ranks, numbering, position or units."""

from mpi4py import MPI

import numpy as np
import pytest
from plates import WORLD, adapt, make_mesh, rotation, unstructured

import dolfinx_kldpg as kl

pytestmark = pytest.mark.filterwarnings("ignore:At degree 0")

PROBES = np.array([(0.31, 0.72), (0.37, 0.5), (1.0, 0.4), (0.5, 0.13), (0.93, 0.88)])


def slab(*, angle=0.0, shift=(0, 0), metre=1.0, newton=1.0, shuffle=False, comm=WORLD, **options):
    """One of everything, described in a frame and units of choice."""
    points, cells = unstructured(6)
    if shuffle:
        rng = np.random.default_rng(3)
        order = rng.permutation(len(points))
        points, cells = (
            points[order],
            rng.permuted(rng.permutation(np.argsort(order)[cells]), axis=1),
        )
    turn, pascal = rotation(angle), newton / metre**2
    thick = options.get("theory") == "mindlin"
    t = (0.1 if thick else 0.01) * metre

    def placed(xy):
        return metre * np.array(xy) @ turn.T + shift

    def local(x):
        return turn.T @ (x[:2] - np.reshape(shift, (2, 1))) / metre

    def line(axis, value):
        return lambda x: np.abs(local(x)[axis] - value) < 1e-6

    materials = {
        lambda x: local(x)[1] < 0.5 + 1e-6: kl.Isotropic(210e9 * pascal, 0.3, t),
        lambda x: local(x)[1] > 0.5 - 1e-6: kl.Orthotropic(
            140e9 * pascal,
            10e9 * pascal,
            5e9 * pascal,
            0.3,
            1.5 * t,
            angle + 0.5,
            G13=5e9 * pascal,
            G23=3e9 * pascal,
        ),
    }
    supports = [
        kl.Clamped(line(0, 0)),
        kl.SimplySupported([line(1, 0), line(0, 0.5)]),
        kl.Guided(line(1, 1)),
        kl.PointSupport(placed((0.81, 0.63)), deflection=1e-5 * metre),
        kl.Foundation(2e5 * pascal / metre, lambda x: local(x)[0] > 0.5 - 1e-6),
    ]
    loads = [
        kl.Pressure(lambda x: 1e4 * pascal * np.exp(local(x)[0] * local(x)[1])),
        kl.PointLoad(2e3 * newton, placed([(0.27, 0.38), (0.75, 0.5)])),
        kl.LineLoad(1e3 * newton / metre, [line(0, 1), line(1, 0.5)]),
        kl.EdgeMoment(50 * newton, line(0, 1)),
    ]
    if thick:
        supports[1] = kl.SimplySupported(supports[1].where, soft=True)
        supports[3] = kl.Column(kl.Circle(placed((0.81, 0.63)), 0.04 * metre))
        loads[1] = kl.PatchLoad(2e3 * newton, kl.Circle(placed((0.27, 0.38)), 0.05 * metre))
    problem = kl.PlateProblem(
        make_mesh(placed(points), cells, comm), materials, supports, loads, **options
    )

    def results(solution):
        at = solution.evaluate(placed(PROBES))
        return [
            at.deflection / metre,
            at.slope @ turn,
            turn.T @ at.moment @ turn / newton,
            at.shear @ turn / newton * metre,
            at.von_mises / pascal,
            np.array([solution.reaction(support).force for support in supports]) / newton,
            solution.estimate / np.sqrt(newton * metre),
            solution.relative_estimate,
            solution.num_dofs,
        ]

    return problem, results


def solved(**options):
    problem, results = slab(**options)
    return results(problem.solve())


def assert_same(first, second, tolerance):
    for index, (a, b) in enumerate(zip(first, second, strict=True)):
        assert np.abs(a - b).max() <= tolerance * np.abs(a).max(), index


@pytest.fixture(
    scope="module", params=[(0, True), (2, False), (3, True), (2, True, "mindlin")], ids=str
)
def plain(request):
    options = dict(zip(("degree", "gradient", "theory"), request.param, strict=False))
    return options, solved(comm=MPI.COMM_SELF, **options)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"shuffle": True},
        {"angle": np.radians(30), "shift": (3, -7)},
        {"metre": 1e3},
        {"metre": 1e-4, "newton": 1e9},
    ],
    ids=["ranks", "numbering", "rotation", "millimetres", "odd units"],
)
def test_results_belong_to_the_plate_alone(plain, change):
    options, expected = plain
    assert_same(expected, solved(**options, **change), 1e-8)


def test_site_coordinates_cost_only_their_round_off(plain):
    options, expected = plain
    assert_same(expected, solved(angle=np.radians(30), shift=(5e5, 5e6), **options), 1e-5)


@pytest.mark.parametrize("theory", ["kirchhoff", "mindlin"])
def test_adaptive_runs_take_the_same_steps_on_any_ranks_in_any_frame(theory):
    runs = []
    for options in ({"comm": MPI.COMM_SELF}, {"shuffle": True, "angle": 0.5, "metre": 1e3}):
        problem, results = slab(**options, theory=theory)
        run = adapt(problem, 1e-2)
        runs.append(([step.num_dofs for step in run.history], results(run.solution)))
    assert len(runs[0][0]) > 3
    assert runs[0][0] == runs[1][0]
    assert_same(runs[0][1], runs[1][1], 1e-7)


@pytest.mark.parametrize("cells", [[[0, 1, 2]], [[0, 1, 2], [3, 2, 1]]])
@pytest.mark.parametrize("theory", ["kirchhoff", "mindlin"])
def test_ranks_may_outnumber_cells(cells, theory):
    def run(comm):
        mesh = make_mesh([(0, 0), (1, 0), (0, 1), (1, 1)][: len(cells) + 2], cells, comm)
        rim, loads = kl.SimplySupported(), [kl.Pressure(lambda x: x[0])]
        loads += [kl.PointLoad(1, (0.2, 0.3))] * (theory == "kirchhoff")
        material = kl.Isotropic.from_rigidity(1, 0.3, shear=1e3)
        problem = kl.PlateProblem(mesh, material, [rim], loads, degree=3, theory=theory)
        for solution in (problem.solve(), problem.refine([0] if comm.rank == 0 else []).solve()):
            at, reaction = solution.evaluate([(0.3, 0.3)]), solution.reaction(rim)
            peak = comm.allreduce(solution.deflection.x.array.max(initial=0), MPI.MAX)
            yield from (
                at.moment,
                reaction.moment,
                solution.estimate,
                solution.extremes().max,
                peak,
            )

    assert_same(list(run(MPI.COMM_SELF)), list(run(WORLD)), 1e-8)
