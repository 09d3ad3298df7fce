"""What a thick plate cannot take is refused by name, on every rank."""

import warnings

import numpy as np
import pytest
from plates import UNIT, make_mesh, square, unstructured
from thick_plates import solid, thick

import dolfinx_kldpg as kl

POINT, CLAMP, WOOD = (0.3, 0.4), kl.Clamped(), (11e3, 370, 690, 0.3, 0.03)


@pytest.mark.parametrize(
    ("supports", "loads", "words"),
    [
        ([], kl.PointLoad(1.0, POINT), "PointLoad.*PatchLoad"),
        ([kl.PointSupport(POINT)], [], "PointSupport.*Column"),
        ([kl.PointSpring(POINT, 1.0)], [], "PointSpring.*Column"),
    ],
)
def test_nothing_acts_at_a_point(supports, loads, words):
    with pytest.raises(ValueError, match=words):
        thick(square(2), solid(0.1), [CLAMP, *supports], loads).solve()


def test_nor_in_a_later_case_and_the_problem_survives():
    problem = thick(square(2), solid(0.1), CLAMP, kl.Pressure(0.1))
    before, axle = problem.solve().estimate, kl.PointLoad(1.0, (0, 0))
    moving = kl.moving_cases(axle, kl.Polyline([(0.2, 0.5), (0.8, 0.5)]), 0.3)
    for cases in ({"wheel": kl.PointLoad(1.0, POINT)}, moving):
        with pytest.raises(ValueError, match="cannot take a PointLoad"):
            kl.solve_cases(problem, cases, verbose=False)
    assert problem.solve().estimate == pytest.approx(before)


def test_nor_a_mass():
    members = kl.PointMass(POINT, 1.0)
    with pytest.raises(ValueError, match=r"PointMass.*AreaMass"):
        kl.VibrationProblem(
            square(2), solid(0.1, 1), CLAMP, members=members, theory="mindlin"
        ).solve()


@pytest.mark.parametrize(
    ("material", "words"),
    [
        (UNIT, "shear="),
        (kl.Anisotropic(np.eye(3)), "shear="),
        (kl.Orthotropic(*WOOD), "G13"),
        (kl.Laminate([kl.Orthotropic(*WOOD)] * 3), "G13.*ply 1"),
        ({lambda x: x[0] < 0.51: solid(0.1), ...: UNIT}, "shear="),
    ],
)
def test_every_material_needs_a_shear_stiffness(material, words):
    with pytest.raises(ValueError, match=words):
        thick(make_mesh(*unstructured(2)), material, CLAMP)


def test_a_clamp_cannot_be_soft():
    with pytest.raises(ValueError, match=r"cannot be soft.*SimplySupported\(soft=True\)"):
        kl.Clamped(soft=True)


@pytest.mark.parametrize("theory", ["Mindlin", "thick", None, ["mindlin"]])
def test_an_unknown_theory(theory):
    with pytest.raises(ValueError, match="theory must be 'kirchhoff'"):
        kl.PlateProblem(square(2), solid(0.1), CLAMP, theory=theory)


def test_the_warning_on_shear_points_to_the_theory_that_has_none():
    arguments = square(4), solid(0.2), CLAMP, kl.Pressure(1.0)
    with pytest.warns(kl.ModelWarning, match="theory='mindlin'"):
        kl.solve_adaptive(kl.PlateProblem(*arguments), 5e-2, verbose=False)
    with warnings.catch_warnings(action="error"):
        kl.solve_adaptive(thick(*arguments), 5e-2, verbose=False)
