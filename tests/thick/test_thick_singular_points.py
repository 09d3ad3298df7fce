"""A thick plate's corners: exponents in closed form, and warnings that refinement bears out."""

import warnings

import numpy as np
import pytest
from plates import UNIT, adapt, at_x, at_y, l_shape, make_mesh, square
from scipy.linalg import block_diag
from scipy.optimize import brentq
from thick_plates import NU, solid, thick

import dolfinx_kldpg as kl
from dolfinx_kldpg.scheme.corners.thick import classify, exponents
from dolfinx_kldpg.scheme.corners.wedge import Ray, Wedge

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_kldpg.ModelWarning")

EDGES = {
    "free": {},
    "clamped": {"deflection": True, "slope": True},
    "hard": {"deflection": True},
    "soft": {"deflection": True, "soft": True},
    "guided": {"slope": True},
}


def corner(first, second, degrees, S=((1, 0), (0, 1))):
    rays = Ray(0.3, **EDGES[first]), Ray(0.3 + np.radians(degrees), **EDGES[second])
    return Wedge(rays, [block_diag(UNIT.bending_matrix, S)])


def has(wedge, alpha, tolerance=1e-7):
    return np.abs(np.array(exponents(wedge)) - 1 - alpha).min() < tolerance


def test_exponents_are_those_of_elasticity_and_of_conduction():
    angle, kappa = 1.5 * np.pi, (3 - NU) / (1 + NU)
    assert has(corner("free", "free", 270), 0.544483737)
    assert has(corner("free", "free", 270), 2 / 3)
    clamped = brentq(lambda a: kappa * np.sin(a * angle) - a, 0.3, 0.66)
    assert has(corner("clamped", "clamped", 270), clamped)
    assert has(corner("hard", "hard", 150), 180 / 150 - 1)
    assert has(corner("soft", "free", 150), 90 / 150)
    assert has(corner("clamped", "free", 180), 0.5 + 0.5j * np.log(kappa) / np.pi)


def test_an_anisotropic_shear_stiffness_changes_the_angle():
    rays = np.array([[np.cos(a), np.sin(a) / 3] for a in (0.3, 0.3 + np.radians(250))])
    angle = np.diff(np.arctan2(rays[:, 1], rays[:, 0]))[0] % (2 * np.pi)
    assert has(corner("free", "free", 250, np.diag([1, 9])), np.pi / angle, 1e-4)


@pytest.mark.parametrize(
    ("first", "second", "moment", "shear"),
    [
        ("clamped", "clamped", 180, 180),
        ("clamped", "hard", 90, 180),
        ("clamped", "soft", 61.3, 180),
        ("clamped", "free", 61.3, 90),
        ("clamped", "guided", 90, 90),
        ("hard", "hard", 90, 180),
        ("hard", "soft", 128.7, 180),
        ("hard", "free", 128.7, 90),
        ("hard", "guided", 45, 90),
        ("soft", "soft", 180, 180),
        ("soft", "free", 180, 90),
        ("soft", "guided", 90, 90),
        ("free", "free", 180, 180),
        ("free", "guided", 90, 180),
        ("guided", "guided", 90, 180),
    ],
)
def test_the_angles_above_which_fields_are_infinite(first, second, moment, shear):
    for field, angle in (("moment_unbounded", moment), ("shear_unbounded", shear)):
        below, above = (classify(corner(first, second, angle + more)) for more in (-0.5, 0.5))
        assert (getattr(below, field), getattr(above, field)) == (False, True), field


def on_square(*supports, loads=(), **options):
    return thick(square(2), solid(0.3), supports, [kl.Pressure(1.0), *loads], **options)


def on_l_shape(support):
    return thick(make_mesh(*l_shape()), solid(0.3), support, kl.Pressure(lambda x: 2 + x[0]))


def line(*points):
    return kl.Polyline(points)


ENDS, HALF = kl.SimplySupported(at_x(0, 1)), line((0, 0.5), (0.5, 0.5))
SOFT, MIDDLE = kl.SimplySupported(soft=True), (0.5, 0.5)
POINTS = {
    "clamp at a free edge": (lambda: on_square(kl.Clamped(at_x(0))), (0, 0)),
    "hard at a free edge": (lambda: on_square(ENDS), (0, 0)),
    "soft at a free edge": (lambda: on_square(kl.SimplySupported(at_x(0, 1), soft=True)), (0, 0)),
    "soft corner": (lambda: on_square(SOFT), (0, 0)),
    "hard and soft": (lambda: on_square(ENDS, kl.SimplySupported(at_y(0), soft=True)), (0, 0)),
    "wall at a free edge": (lambda: on_square(kl.SimplySupported(at_x(0, 0.5))), (0.5, 0)),
    "end of a wall": (lambda: on_square(ENDS, kl.SimplySupported(HALF)), MIDDLE),
    "end of a line load": (lambda: on_square(ENDS, loads=[kl.LineLoad(5.0, HALF)]), MIDDLE),
    "end of a beam": (lambda: on_square(ENDS, members=kl.Beam(HALF, 5.0)), MIDDLE),
    "end of a spring": (lambda: on_square(ENDS, kl.EdgeSpring(HALF, 300.0)), MIDDLE),
    "edge beam": (lambda: on_square(ENDS, members=kl.Beam(at_y(0), 1.0)), (0, 0)),
    "hinge at a free edge": (
        lambda: on_square(kl.Clamped(at_x(0, 1)), members=kl.Hinge(at_x(0.5))),
        (0.5, 0),
    ),
    "edge moment": (
        lambda: on_square(kl.SimplySupported(), loads=[kl.EdgeMoment(1.0, at_x(0))]),
        (0, 0),
    ),
    "clamped L": (lambda: on_l_shape(kl.Clamped()), (0, 0)),
}


@pytest.mark.parametrize("name", POINTS)
def test_a_value_warns_if_and_only_if_refinement_makes_it_grow(name):
    problem, point = POINTS[name]
    problem, values, warned = problem(), [], {}
    for _ in range(3):
        for _ in range(8):
            mesh = problem.mesh
            corners = mesh.geometry.x[mesh.geometry.dofmaps[0], :2]
            corners = corners[: mesh.topology.index_map(2).size_local]
            distances = np.linalg.norm(corners - point, axis=2).min(axis=1)
            sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
            problem = problem.refine(np.flatnonzero(distances < sizes))
        at = problem.solve().evaluate([point])
        values.append({})
        for field in ("moment", "shear"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                values[-1][field] = getattr(at, field)
            warned[field] = any(one.category is kl.SingularityWarning for one in caught)
    for field, warns in warned.items():
        first, second = (np.linalg.norm(values[i + 1][field] - values[i][field]) for i in (0, 1))
        assert warns == (second > max(0.7 * first, 1e-4)), field


def test_a_kink_that_no_corner_function_solves_suggests_a_soft_support():
    angles = np.pi * np.arange(8) / 4
    mesh = kl.create_plate(kl.Polygon(np.column_stack([np.cos(angles), np.sin(angles)])))
    material = kl.Anisotropic(np.diag([3, 1, 0.4]), shear=np.diag([200, 60]))
    with pytest.warns(kl.MeshWarning, match="soft=True"):
        thick(mesh, material, kl.SimplySupported(), kl.Pressure(1.0)).solve()
    with warnings.catch_warnings(action="error", category=kl.MeshWarning):
        thick(mesh, material, SOFT, kl.Pressure(1.0)).solve()


def test_a_run_goes_far_below_the_thickness_and_says_where_round_off_ends_it():
    """A clamp that ends at a re-entrant corner gains a digit for three of the cell size."""
    problem = on_l_shape(kl.Clamped(line((0, 0), (0, 1))))
    run = adapt(problem, 2e-2)
    assert run.converged
    assert run.guaranteed
    with pytest.warns(kl.ToleranceWarning, match="round-off"):
        finest = adapt(problem, 1e-4)
    assert len(finest.history) < 7
    assert finest.solution.relative_estimate < run.solution.relative_estimate * 1.01
    coarse, fine = (one.solution.evaluate([(1, -1)]).deflection for one in (run, finest))
    assert coarse == pytest.approx(fine, rel=1e-3)
