"""Thick plates against known solutions: values, orders, the thin limit and the bound."""

import numpy as np
import pytest
from plates import adapt, at_x, at_y, box, disc, make_mesh, unstructured
from thick_plates import REFERENCES, RIM, SQUARE, ClampedDisc, Levy, solid, thick, true_errors

import dolfinx_kldpg as kl
from dolfinx_kldpg.results.fields.values import QUANTITIES

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_kldpg.ModelWarning")


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values(name):
    problem, values = REFERENCES[name]
    run = adapt(problem(), 1e-3)
    assert run.converged
    assert run.guaranteed
    for quantity, point, expected in values:
        value = QUANTITIES[quantity](run.solution.evaluate([point]))[0]
        assert value == pytest.approx(expected, rel=1e-5 if quantity == "deflection" else 1e-3)


@pytest.mark.parametrize("name", ["clamped", "two free edges", "timber panel", "raft"])
def test_the_interval_of_a_deflection_closes_on_its_reference(name):
    problem, values = REFERENCES[name]
    _, point, expected = [value for value in values if value[0] == "deflection"][-1]
    run = adapt(problem(), 1e-4, goal=kl.DeflectionAt(point))
    assert run.converged
    assert run.bounds.guaranteed
    assert run.bounds.lower < expected < run.bounds.upper < run.bounds.lower * (1 + 2.1e-4)


def test_frequencies_have_the_rotary_inertia():
    mesh, supports = kl.create_plate(box(0, 0, 1.5, 1)), kl.SimplySupported()
    problem = kl.VibrationProblem(mesh, solid(0.1, mass=1), supports, count=3, theory="mindlin")
    expected = [13.898290, 26.145079, 40.764004]
    assert adapt(problem, 1e-5).solution.angular_frequencies == pytest.approx(expected, rel=1e-5)


def test_the_buckling_factor():
    mesh, force = kl.create_plate(box(0, 0, 1.5, 1)), [[-1, 0], [0, 0]]
    problem = kl.BucklingProblem(mesh, solid(0.1), kl.SimplySupported(), force, theory="mindlin")
    assert adapt(problem, 1e-5).solution.factors == pytest.approx([39.725146], rel=1e-5)


def order(errors, cells):
    return 2 * np.log(errors[0] / errors[1]) / np.log(cells[1] / cells[0])


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("t", [0.2, 1e-2, 1e-6])
def test_moments_converge_at_the_full_order_at_any_thickness(t, degree):
    exact, sizes = Levy(t, "hard"), np.array([8, 16])
    errors = [true_errors(exact.problem(n, degree=degree).solve(), exact)[0] for n in sizes]
    assert order(errors, sizes**2) > degree + 0.8


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("t", [0.2, 1e-6])
def test_and_on_curves(t, degree):
    exact = ClampedDisc(t)
    mesh, load = kl.create_plate(RIM, size=0.4), kl.Pressure(exact.pressure)
    coarse = thick(mesh, solid(t), kl.Clamped(), load, degree=degree).refine().refine()
    errors = [true_errors(problem.solve(), exact)[0] for problem in (coarse, coarse.refine())]
    assert order(errors, [1, 4]) > degree + 0.8


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("plate", ["straight", "soft", "curved", "members"])
def test_a_very_thin_plate_is_kirchhoffs(plate, degree):
    supports = [kl.Clamped(at_x(0)), kl.SimplySupported(at_y(0), soft=plate == "soft")]
    mesh, members = make_mesh(*unstructured(4)), []
    if plate == "curved":
        mesh, supports = make_mesh(*disc(24, radius=1.4)), [kl.SimplySupported()]
    if plate == "members":
        members = [kl.Beam(at_y(1), 2.0, 1.0), kl.Hinge(at_x(0.5), 3.0)]
        supports += [kl.Column(box(0.8, 0.7, 0.1), 50.0, 1.0), kl.EdgeSpring(at_x(1), 5.0, 1.0)]
    loads = kl.Pressure(lambda x: 1 + x[0]), kl.PatchLoad(0.2, box(0.3, 0.6, 0.15))
    arguments = mesh, solid(1e-8), supports, loads
    points = np.random.default_rng(0).uniform(0, 0.98, (100, 2))

    def results(theory):
        problem = kl.PlateProblem(*arguments, members=members, degree=degree, theory=theory)
        solution = problem.solve()
        at, reaction = solution.evaluate(points), solution.reaction(supports[:2]).moment
        return at.deflection, at.rotation, at.moment, reaction, at.shear

    # The layers differ by t / h, and so their share of the shear by t / h².
    pairs = zip(*map(results, ("mindlin", "kirchhoff")), [1e-7] * 4 + [1e-5], strict=True)
    for index, (ours, thin, tolerance) in enumerate(pairs):
        assert np.linalg.norm(ours - thin) < tolerance * np.linalg.norm(thin), index


@pytest.mark.parametrize(
    ("edge", "t"),
    [("free", 0.2), ("free", 1 / 30), ("free", 1 / 200), ("soft", 1 / 200), ("clamped", 0.05)],
)
def test_a_run_ends_with_a_bound_under_twice_the_error(edge, t):
    exact = Levy(t, edge)
    run = adapt(exact.problem(2), 3e-3)
    assert run.guaranteed
    assert 1 < run.solution.error_bound / true_errors(run.solution, exact)[1] < 2


@pytest.mark.parametrize("degree", [0, 1, 3, 6])
@pytest.mark.parametrize("t", [1.0, 0.03, 1e-4])
@pytest.mark.filterwarnings("ignore:At degree 0")
def test_the_bound_holds_where_the_mesh_does_not_resolve_the_layer(t, degree):
    exact = Levy(t, "free")
    solution = exact.problem(3, degree=degree).solve()
    assert 1 < solution.error_bound / true_errors(solution, exact)[1] < 3.5


@pytest.mark.parametrize("t", [0.2, 1e-4])
def test_the_bound_holds_on_curves(t):
    exact = ClampedDisc(t)
    mesh, load = kl.create_plate(RIM, size=0.5), kl.Pressure(exact.pressure)
    solution = thick(mesh, solid(t), kl.Clamped(), load).solve()
    assert 1 < solution.error_bound / true_errors(solution, exact)[1] < 2


@pytest.mark.parametrize(("edge", "t"), [("free", 0.1), ("soft", 0.02), ("clamped", 1e-3)])
def test_values_at_points_lie_within_their_errors(edge, t):
    exact, points = Levy(t, edge), [(0.3, 0.4), (0.2, 0.02), (0.35, 0), (0, 0.3), (0.1, 0.97)]
    found, true = adapt(exact.problem(4, degree=3), 1e-3).solution.evaluate(points), exact(points)
    for name in ("deflection", "rotation", "moment", "shear"):
        gaps = np.abs(getattr(found, name) - getattr(true, name)).reshape(len(points), -1)
        errors = np.reshape(
            getattr(found.error, name.replace("rotation", "slope")), (len(points), -1)
        )
        assert (gaps <= errors + 1e-12).all(), name
    assert found.shear[0] == pytest.approx(true.shear[0], rel=3e-3)


def test_shear_deformation_is_the_share_that_shear_adds_to_the_work():
    """On hard supports the moments are those of a thin plate."""
    mesh, load = (
        kl.create_plate(SQUARE, size=0.25),
        kl.Pressure(lambda x: np.sin(np.pi * x[:2]).prod(0)),
    )
    solution = thick(mesh, solid(0.2), kl.SimplySupported(), load, degree=4).solve()
    assert solution.shear_deformation == pytest.approx(2 * np.pi**2 * 0.2**2 / 3.5, rel=1e-5)
