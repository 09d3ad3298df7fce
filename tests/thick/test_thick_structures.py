"""Supports, members and soil under thick plates, against Timoshenko's beams and Navier's waves."""

import numpy as np
import pytest
from plates import adapt, at_x, at_y, box, grid, make_mesh, resultant, rhombus, unstructured
from scipy.integrate import quad
from thick_plates import NU, SQUARE, Levy, shear_stiffness, solid, thick

import dolfinx_kldpg as kl

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_kldpg.ModelWarning")

S = 20.0
BEAM = kl.Isotropic.from_rigidity(1, 0, shear=S)
LEFT, RIGHT = kl.Clamped(at_x(0)), kl.SimplySupported(at_x(1))


def strip(supports, loads=None, material=BEAM, **options):
    """A beam of length and width one. Degree 3 has its quartic deflection exactly."""
    mesh = make_mesh(*grid(4, 2))
    return thick(mesh, material, supports, loads or kl.Pressure(1.0), degree=3, **options).solve()


@pytest.mark.parametrize(
    ("prop", "flexibility"),
    [
        (RIGHT, 0),
        (kl.SimplySupported(at_x(1), soft=True), 0),
        (kl.SimplySupported(at_x(1), tension=False), 0),
        (kl.EdgeSpring(at_x(1), 4.0), 1 / 4),
    ],
)
def test_shear_moves_load_to_the_prop_of_a_cantilever(prop, flexibility):
    solution, force = strip([LEFT, prop]), (1 / 8 + 1 / (2 * S)) / (1 / 3 + 1 / S + flexibility)
    assert solution.reaction(prop).force == pytest.approx(force, rel=1e-8)
    assert solution.reaction(prop).along([(1, 0.3)]).force == pytest.approx([force], rel=1e-7)
    clamp = solution.reaction(LEFT).along([(0, 0.3)])
    assert (*clamp.force, *np.abs(clamp.moment)) == pytest.approx((1 - force, 0.5 - force))
    section = solution.section(kl.Polyline([(0.6, 0), (0.6, 1)]))
    expected = abs(force - 0.4), 0.4 * force - 0.08
    assert (abs(section.shear), section.moment) == pytest.approx(expected, rel=1e-7)
    assert solution.error_bound < 1e-7


def test_a_wall_under_two_spans_and_its_settlement():
    wall = kl.SimplySupported(at_x(0.5), deflection=1e-3)
    force = (5 / 384 + 1 / (8 * S) - 1e-3) / (1 / 48 + 1 / (4 * S))
    solution = strip([kl.SimplySupported(at_x(0, 1)), wall])
    bounds = solution.bounds(kl.ReactionOf(wall))
    assert [solution.reaction(wall).force, bounds.lower, bounds.upper] == pytest.approx([force] * 3)


def test_a_hinge_carries_shear_and_its_spring_a_moment():
    at = strip([LEFT, RIGHT], members=kl.Hinge(at_x(0.5))).evaluate([(0.5, 0.3)])
    tip = 0.5**4 / 8 + 0.25 * 0.5**3 / 3 + (0.5**2 / 2 + 0.25 * 0.5) / S
    assert at.deflection == pytest.approx([tip], rel=1e-8)
    sprung = strip([LEFT], members=kl.Hinge(at_x(0.5), 3.0)).evaluate([(1, 0.3)])
    assert sprung.deflection == pytest.approx([1 / 8 + 1 / (2 * S) + 0.125 / 3 * 0.5], rel=1e-8)


def test_line_loads_edge_moments_and_heat():
    loads = kl.LineLoad(2.0, at_x(1)), kl.EdgeMoment(0.3, at_x(1))
    heat = kl.InitialCurvature(np.diag([0.1, 0]))
    thin = kl.PlateProblem(make_mesh(*grid(4, 2)), BEAM, LEFT, [*loads, heat], degree=3).solve()
    found, bent = (one.evaluate([(1, 0.3)]) for one in (strip(LEFT, [*loads, heat]), thin))
    assert found.deflection == pytest.approx(bent.deflection + 2 / S, rel=1e-8)
    assert found.rotation == pytest.approx(bent.slope, abs=1e-8)
    assert found.slope - found.rotation == pytest.approx(np.array([[2 / S, 0]]), abs=1e-8)


def test_a_taper_changes_both_stiffnesses():
    def t(x):
        return 0.4 - 0.2 * x

    def work(x):
        return (1 - x) ** 3 / 2 * 12 / t(x) ** 3 + (1 - x) * 2.4 / t(x)

    material = kl.Isotropic(1.0, 0, lambda x: t(x[0]))
    run = adapt(thick(make_mesh(*grid(4, 2)), material, LEFT, kl.Pressure(1.0), degree=3), 1e-4)
    expected = quad(work, 0, 1)[0]
    assert run.solution.evaluate([(1, 0.3)]).deflection == pytest.approx([expected], rel=1e-6)


def navier(D, S, soil=0.0, tension=0.0):
    """The amplitudes of w, θ_x and θ_y under the pressure sin πx sin πy."""
    strains = np.pi * np.array([[0, -1, 0], [0, 0, -1], [0, 1, 1]])
    shears = np.array([[np.pi, -1, 0], [np.pi, 0, -1]])
    stiffness = strains.T @ D @ strains + shears.T @ S @ shears
    stiffness[0, 0] += soil + 2 * np.pi**2 * tension
    return np.linalg.inv(stiffness)[0]


WAVE = kl.Pressure(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))


@pytest.mark.parametrize(
    ("soil", "layer", "membrane"), [(300.0, 0, 0), (300.0, 9.0, 0), (0, 0, 9.0), (0, 0, -6.0)]
)
def test_soil_and_membrane_forces_act_on_the_deflection(soil, layer, membrane):
    material = kl.Anisotropic([[2, 0.3, 0], [0.3, 1, 0], [0, 0, 0.4]], shear=np.diag([60, 15]))
    supports = [kl.SimplySupported(), *[kl.Foundation(soil or 1, shear_modulus=layer)] * (soil > 0)]
    options = {"membrane_force": membrane * np.eye(2) if membrane else None, "degree": 4}
    solution = thick(make_mesh(*unstructured(5)), material, supports, WAVE, **options).solve()
    w, *theta = navier(material.bending_matrix, np.diag([60, 15]), soil, layer + membrane)
    at = solution.evaluate([(0.5, 0.5), (0, 0.5), (0.5, 0)])
    found = at.deflection[0], at.rotation[1, 0], at.rotation[2, 1]
    assert found == pytest.approx((w, *theta), rel=1e-5)


def test_a_laminate_has_the_stresses_of_its_outer_plies():
    def ply(angle):
        return kl.Orthotropic(11e3, 370, 690, 0.0, 0.03, angle, G13=690, G23=69)

    panel = kl.Laminate([ply(0), ply(np.pi / 2), ply(0)])
    at = strip(kl.SimplySupported(at_x(0, 1)), material=panel).evaluate([(0.5, 0.3)])
    D = panel.bending_matrix[0, 0]
    assert abs(at.stress[0, 0, 0]) == pytest.approx(11e3 * 0.045 / 8 / D, rel=1e-7)

    def static_moment(z):
        return (11e3 * (0.045**2 - max(z, 0.015) ** 2) + 370 * max(0.015**2 - z**2, 0)) / 2

    parts = (69, 0, 0.015), (690, 0.015, 0.045)
    compliance = sum(
        2 / G * quad(lambda z: (static_moment(z) / D) ** 2, *ends)[0] for G, *ends in parts
    )
    assert at.deflection == pytest.approx([5 / 384 / D + compliance / 8], rel=1e-7)


def dodecagon():
    angles = np.pi * np.arange(12) / 6
    return kl.create_plate(kl.Polygon(np.column_stack([np.cos(angles), np.sin(angles)])))


@pytest.mark.parametrize("mesh", [dodecagon, lambda: make_mesh(*rhombus())])
@pytest.mark.filterwarnings("error::dolfinx_kldpg.MeshWarning")
def test_a_hard_convex_polygon_has_the_moments_of_a_thin_one(mesh):
    """And its deflection gains (M_xx + M_yy) / ((1 + ν) S). Both need the corner functions."""
    arguments = solid(0.1), kl.SimplySupported(), kl.Pressure(1.0)
    runs = (adapt(kind(mesh(), *arguments, degree=3), 2e-3) for kind in (thick, kl.PlateProblem))
    found, thin = (run.solution.evaluate([(0, 0), (0.1, 0.05)]) for run in runs)
    assert found.moment == pytest.approx(thin.moment, abs=1e-3 * thin.moment.max())
    gain = np.trace(thin.moment, axis1=1, axis2=2) / (1 + NU) / shear_stiffness(0.1)
    assert found.deflection == pytest.approx(thin.deflection + gain, rel=1e-4)


@pytest.mark.parametrize("edge", ["hard", "soft", "clamped", "free"])
def test_each_support_takes_the_true_shear_and_no_corner_force(edge):
    exact = Levy(0.1, edge)
    sides = [kl.SimplySupported(at_x(0)), kl.SimplySupported(at_x(1)), *exact.ends]
    run = adapt(thick(kl.create_plate(SQUARE), solid(0.1), sides, exact.load, degree=3), 3e-4)
    reaction, points = run.solution.reaction(sides[0]), [(0, 0.5), (0, 0.2), (0, 0.04)]
    expected = quad(lambda y: exact([0, y]).shear[0, 0], 0, 1)[0]
    assert reaction.force == pytest.approx(expected, rel=1e-4)
    assert reaction.along(points).force == pytest.approx(exact(points).shear[:, 0], abs=3e-3)
    assert len(reaction.points) == 0
    bounds = run.solution.bounds(kl.ReactionOf(sides[0])) if edge == "free" else None
    assert bounds is None or bounds.lower <= expected * (1 + 1e-12) <= bounds.upper * (1 + 2e-12)


def test_a_stiff_beam_is_a_hard_support():
    exact, points = Levy(0.1, "hard"), [(0.5, 0.5), (0.3, 0.1)]
    beam, supports = kl.Beam(at_y(0, 1), 1e7), kl.SimplySupported(at_x(0, 1))
    problem = thick(
        kl.create_plate(SQUARE), solid(0.1), supports, exact.load, members=beam, degree=3
    )
    solution = adapt(problem, 1e-3).solution
    assert solution.evaluate(points).deflection == pytest.approx(exact(points).deflection, rel=1e-5)
    # The beam takes the plate's shear as a load, and its twisting moment as a couple.
    load, couple = exact([0.5, 0]).shear[0, 1], exact([0, 0]).moment[0, 0, 1]
    found = solution.beam_forces(beam, [(0.5, 0)]).moment
    assert found == pytest.approx([load / np.pi**2 - couple / np.pi], rel=1e-3)


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize("t", [0.3, 1e-5])
@pytest.mark.filterwarnings(
    "ignore:At degree 0",
    "ignore:The mesh is too coarse",
    "ignore::dolfinx_kldpg.SingularityWarning",
)
def test_reactions_balance_on_any_mesh(t, degree):
    supports = [
        kl.Clamped(at_x(0)),
        kl.SimplySupported(at_y(0), soft=True),
        kl.SimplySupported(at_x(0.5)),
        kl.Guided(at_y(1)),
        kl.Foundation(30.0),
        kl.Column(kl.Circle((0.8, 0.6), 0.07), 100.0, 2.0),
    ]
    loads = kl.Pressure(lambda x: x[0]), kl.PatchLoad(2.0, box(0.3, 0.7, 0.1))
    members = kl.Beam(at_x(1), 2.0, 1.0)
    problem = thick(
        make_mesh(*unstructured(2)), solid(t), supports, loads, members=members, degree=degree
    )
    expected = [2.5, 1 / 3 + 0.6, 1 / 4 + 1.4]
    assert resultant(problem.solve(), supports) == pytest.approx(expected, rel=1e-9)


def test_soil_that_only_pushes_lets_a_thick_beam_lift():
    """A rigid footing under an eccentric force stands on three times its distance from the end."""
    material, soil = (
        kl.Isotropic.from_rigidity(1e6, 0, shear=1e7),
        kl.Foundation(1.0, tension=False),
    )
    solution = strip(soil, kl.LineLoad(1.0, at_x(0.25)), material)
    found = solution.evaluate([(0, 0.5), (0.75, 0.5)]).deflection
    assert found == pytest.approx([2 / 0.75, 0], abs=1e-5)
