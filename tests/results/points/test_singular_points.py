"""Values with no limit say so, and no others do."""

import re
import warnings
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from dolfinx import fem
from engineering import PLATES
from plates import (
    IDENTITY,
    UNIT,
    adapt,
    at_x,
    at_y,
    disc,
    grid,
    l_shape,
    make_mesh,
    rhombus,
    rotation,
    square,
    unstructured,
)
from scheme.corners.wedges import wedge

import dolfinx_kldpg as kl
from dolfinx_kldpg.results.points import limits
from dolfinx_kldpg.scheme.corners.classification import classify
from dolfinx_kldpg.scheme.corners.theories import theory_of

pytestmark = pytest.mark.filterwarnings("error::dolfinx_kldpg.SingularityWarning")

SQUARE, CENTRE, UNIFORM = grid(4, 4), (0.5, 0.5), [kl.Pressure(1)]
RIM, CLAMPED = kl.SimplySupported(), kl.Clamped()
STEEL, THICK = kl.Isotropic(1, 0.3, 1), kl.Isotropic(1, 0.3, 2)


def line(*points):
    return kl.Polyline(points)


def wall(*points):
    return kl.SimplySupported(line(*points))


def solve(supports, loads=UNIFORM, mesh=SQUARE, material=UNIT, degree=2):
    return kl.PlateProblem(make_mesh(*mesh), material, supports, loads, degree=degree).solve()


def skewed(degrees):
    """A parallelogram, whose obtuse corners are the origin and the one opposite."""
    points, cells = SQUARE
    return points @ np.array([[1, 0], [-np.tan(np.radians(degrees)), 1]]), cells


def said(read):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read()
    return " ".join(str(w.message) for w in caught if w.category is kl.SingularityWarning)


def quarter(x):
    return (x[0] < 0.5 + 1e-9) & (x[1] < 0.5 + 1e-9)


def rest(x):
    return (x[0] > 0.5 - 1e-9) | (x[1] > 0.5 - 1e-9)


def left(x):
    return x[0] < 0.5 + 1e-9


def right(x):
    return x[0] > 0.5 - 1e-9


BOTTOM, TOP, OTHERS = at_y(0), at_y(1), line((0, 0), (0, 1), (1, 1), (1, 0))
CORNERS = [(0, 0), (0, 1), (1, 0), (1, 1)]
#: The manual's table: how to solve, the point, its name, and whether M and Q are infinite there.
PLACES = {
    "point load": (([RIM], [kl.PointLoad(1, (0.4, 0.55))]), (0.4, 0.55), "point load", "MQ"),
    "point load on a free edge": (
        ([kl.Clamped(BOTTOM)], [kl.PointLoad(1, (0.4, 1))]),
        (0.4, 1),
        "point load",
        "MQ",
    ),
    "column": (([RIM, kl.PointSupport(CENTRE)],), CENTRE, "column", "MQ"),
    "column on an edge": (
        ([kl.SimplySupported(BOTTOM), kl.PointSupport((0.5, 1))],),
        (0.5, 1),
        "column",
        "MQ",
    ),
    "re-entrant corner": (([CLAMPED], UNIFORM, l_shape()), (0, 0), "corner", "MQ"),
    "obtuse hinged corner": (([RIM], UNIFORM, skewed(20)), (0, 0), "corner", "M"),
    "obtuse hinged and free": (
        ([kl.SimplySupported([BOTTOM, TOP])], UNIFORM, skewed(30)),
        (0, 0),
        "corner",
        "MQ",
    ),
    "obtuse clamped and free": (
        ([kl.Clamped(BOTTOM)], UNIFORM, skewed(10)),
        (0, 0),
        "corner",
        "MQ",
    ),
    "obtuse clamped and hinged": (
        ([kl.Clamped(BOTTOM), RIM], UNIFORM, skewed(45)),
        (0, 0),
        "corner",
        "MQ",
    ),
    "change of support": (
        ([RIM, kl.Clamped(line((0, 0), (0.5, 0)))],),
        (0.5, 0),
        "change of support",
        "MQ",
    ),
    "end of a wall": (([RIM, wall((0, 0.5), CENTRE)],), CENTRE, "junction of walls", "MQ"),
    "L of walls": (([RIM, wall((0, 0.5), CENTRE, (0.5, 0))],), CENTRE, "junction of walls", "MQ"),
    "T of walls": (
        ([RIM, wall((0, 0.5), (1, 0.5)), wall(CENTRE, (0.5, 0))],),
        CENTRE,
        "junction of walls",
        "MQ",
    ),
    "corner of a region": (
        ([RIM], UNIFORM, SQUARE, {quarter: THICK, rest: STEEL}),
        CENTRE,
        "region",
        "MQ",
    ),
    "border at a free edge": (
        ([kl.Clamped(at_x(0))], UNIFORM, SQUARE, {left: THICK, right: STEEL}),
        (0.5, 0),
        "region",
        "Q",
    ),
    "end of an edge moment": (
        ([RIM], [kl.EdgeMoment(1, line((0, 0), (0.5, 0)))]),
        (0.5, 0),
        "edge moment",
        "MQ",
    ),
    "edge moment at a hinged corner": (
        ([RIM], [kl.EdgeMoment(1, None)]),
        (0, 0),
        "edge moment",
        "M",
    ),
    "clamped and free": (([kl.Clamped(BOTTOM)],), (0, 0), "corner", "Q"),
    "free corner": (([kl.Clamped(BOTTOM)],), (1, 1), "corner", "Q"),
    "column at a free corner": (([kl.PointSupport(CORNERS)],), (0, 0), "column", "Q"),
    "acute hinged and free": (
        ([kl.SimplySupported([BOTTOM, TOP])], UNIFORM, skewed(30)),
        (1, 0),
        "corner",
        "Q",
    ),
    "wide clamped corner": (([CLAMPED], UNIFORM, skewed(45)), (0, 0), "corner", "Q"),
    "wall at a free edge": (([kl.SimplySupported(at_x(0, 0.5, 1))],), (0.5, 0), "walls", "Q"),
    "end of a line load": (
        ([RIM], [kl.LineLoad(1, line((0.25, 0.5), CENTRE))]),
        CENTRE,
        "line load",
        "Q",
    ),
    "kink of a line load": (
        ([RIM], [kl.LineLoad(1, line((0.1, 0.2), (0.4, 0.6), (0.9, 0.3)))]),
        (0.4, 0.6),
        "line load",
        "Q",
    ),
    "line load over a support": (
        ([RIM], [kl.LineLoad(1, line((0.4, -1), (0.4, 2)))]),
        (0.4, 0),
        "line load",
        "Q",
    ),
    "right angle": (([RIM, kl.Clamped(BOTTOM)],), (0, 0), "", ""),
    "hinged and free": (([kl.SimplySupported([BOTTOM, TOP])],), (0, 0), "", ""),
    "crossing walls": (([RIM, kl.SimplySupported([at_x(0.5), at_y(0.25)])],), (0.5, 0.25), "", ""),
    "load on a wall": (([RIM], [*UNIFORM, kl.PointLoad(1, (0.4, 0))]), (0.4, 0), "", ""),
    "loads that cancel": (([RIM], [kl.PointLoad(P, CENTRE) for P in (1, -1)]), CENTRE, "", ""),
    "line loads that continue": (
        ([RIM], [kl.LineLoad(1, line((x, 0.5), CENTRE)) for x in (0.25, 0.75)]),
        CENTRE,
        "",
        "",
    ),
    "line load that tapers": (
        ([RIM], [kl.LineLoad(lambda x: np.sin(np.pi * x[0]), at_y(0.5))]),
        (0, 0.5),
        "",
        "",
    ),
    "line load at a line of symmetry": (
        ([kl.SimplySupported(OTHERS), kl.Guided(BOTTOM)], [kl.LineLoad(1, at_x(0.5))]),
        (0.5, 0),
        "",
        "",
    ),
    "ring load": (([RIM], [kl.LineLoad(1, kl.Circle(CENTRE, 0.2))]), (0.7, 0.5), "", ""),
}


@pytest.mark.parametrize("name", PLACES)
def test_a_point_value_warns_where_the_manual_says(name):
    arguments, point, place, infinite = PLACES[name]
    at = solve(*arguments).evaluate([(-0.3, 0.3) if "re-" in name else (0.3, 0.3), point])
    assert np.isfinite([at.deflection, *at.slope.T, at.error.deflection, at.error.slope]).all()
    for letter, field in (("M", "moment"), ("Q", "shear")):
        message = said(lambda field=field: getattr(at, field))
        assert (
            f"{place} at ({point[0]}, {point[1]})" in message if letter in infinite else not message
        )
        assert np.isinf(getattr(at.error, field)).tolist() == [False, letter in infinite]


def test_the_manuals_critical_angles_are_right_to_a_degree():
    page = (Path(__file__).parents[3] / "docs/reference/singularities.md").read_text("utf-8")
    page = page.split("## Thick plates")[0]
    rows = re.findall(r"^\| (\w)[\w ]+, (\w)[\w ]+\| (\d+)° \| (\d+)° \| ?(\d*)", page, re.M)
    assert len(rows) == 10
    for first, second, moment, shear, finite in rows:
        kinds = first + second.upper()
        for angle, name in ((int(moment), "moment_unbounded"), (int(shear), "shear_unbounded")):
            found = [getattr(classify(wedge(kinds, angle + d)), name) for d in (-1, 1)]
            assert found == [False, True], (kinds, name)
        if finite:
            found = classify(wedge(kinds, int(finite)))
            assert not (found.moment_unbounded or found.shear_unbounded)


@pytest.mark.parametrize("name", ["principal_moments", "stress", "principal_stresses", "von_mises"])
def test_all_that_follows_from_a_moment_warns_in_the_readers_line(name):
    at = solve([RIM], [kl.PointLoad(1, CENTRE)], material=STEEL).evaluate([CENTRE])
    with pytest.warns(kl.SingularityWarning) as caught:
        getattr(at, name)
    assert [warning.filename for warning in caught] == [__file__]


def infinite_ends(solution, name, **options):
    message = said(lambda: solution.extremes(name, **options))
    return set(re.findall(r"The (m..) of \w+ is .∞", message))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_column_makes_moments_infinite_against_the_load_only(sign):
    solution = solve([RIM, kl.PointSupport(CENTRE)], [kl.Pressure(sign)], material=STEEL)
    for name in ("moment_xx", "moment_max", "stress_min"):
        assert infinite_ends(solution, name) == {"min" if sign > 0 else "max"}
    assert infinite_ends(solution, "von_mises") == {"max"}
    assert infinite_ends(solution, "shear_x") == {"min", "max"}
    assert infinite_ends(solution, "moment_xy") == set()
    assert not said(lambda: [solution.extremes(name) for name in ("deflection", "slope_x")])


def test_a_peak_that_the_mesh_does_not_show_warns_too():
    solution = solve([RIM], [*UNIFORM, kl.PointLoad(-1e-4, (0.4, 0.55))])
    with pytest.warns(kl.SingularityWarning, match=r"min of moment_xx is −∞ at the point l") as own:
        assert solution.extremes("moment_xx").min > -1e-3
    assert own[0].filename == __file__


def test_a_load_on_a_free_edge_bends_it_along_the_edge_only():
    points, cells = SQUARE
    for turn, along, across in ((0, "xx", "yy"), (np.pi / 2, "yy", "xx")):
        a, b, c, d, load = np.array([*CORNERS, (0.5, 1)]) @ rotation(turn).T
        mesh = points @ rotation(turn).T, cells
        solution = solve([wall(b, a, c, d)], [kl.PointLoad(1, load)], mesh)
        assert infinite_ends(solution, f"moment_{along}") == {"max"}
        assert infinite_ends(solution, f"moment_{across}") == set()


def test_the_shear_at_the_end_of_a_line_load_has_the_sign_that_it_grows_with():
    load = kl.LineLoad(1, line((0.25, 0.5), CENTRE))
    problem = kl.PlateProblem(square(4), UNIT, [RIM], [load])
    end = kl.Circle(CENTRE, 0.1)
    with pytest.warns(kl.SingularityWarning, match="The min of shear_x is −∞"):
        coarse, fine = (
            adapt(problem, r).solution.extremes("shear_x", where=end) for r in (1e-1, 1e-3)
        )
    assert fine.min < 1.5 * coarse.min < 0


def test_the_obtuse_corner_of_a_skew_deck_is_named():
    solution = solve([kl.SimplySupported([BOTTOM, TOP])], mesh=skewed(30))
    with pytest.warns(
        kl.SingularityWarning, match=r"min of moment_min is −∞ at the corner at \(0, 0"
    ):
        solution.extremes("moment_min")
    solution.extremes("moment_min", distance=0.05)
    solution.extremes("moment_min", where=kl.Circle((0.2, 0.5), 0.3))


SMOOTH = [name for name in PLATES if not re.search("point load|Morley|L-shape", name)]


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_plate_gives_no_warning(name):
    plate = PLATES[name]
    solution = plate.problem(degree=2).solve()
    # Free corners and the ends of a line load have finite moments, but infinite shear.
    sheared = re.search("Cantilever|columns|line load", name)
    for quantity in ("moment_xy", "moment_min", *["shear_x"] * (not sheared)):
        solution.extremes(quantity)
    assert np.isfinite(solution.evaluate(plate.mesh[0]).moment).all()
    for support in plate.supports:
        assert np.isfinite(solution.reaction(support).point_forces).all()


def test_a_singular_term_that_is_absent_gives_no_warning():
    beam = solve([kl.Clamped(at_x(0))], material=IDENTITY)
    assert beam.extremes("shear_x").max == pytest.approx(1)
    unloaded = solve([RIM, kl.PointSupport(CENTRE)], [kl.PointLoad(1, CENTRE)])
    assert unloaded.extremes("moment_xx").max == pytest.approx(0, abs=1e-9)
    # By antisymmetry, the column carries nothing.
    wave = [kl.Pressure(lambda x: np.sin(2 * np.pi * x[0]) * np.sin(np.pi * x[1]))]
    solve([RIM, kl.PointSupport(CENTRE)], wave, degree=7).extremes("moment_xx")


@pytest.mark.parametrize("material", [UNIT, kl.Orthotropic(9, 1, 0.5, 0.25, 1, angle=0.4)])
def test_rounded_coordinates_leave_right_angles_finite(material):
    a, b, c, d = corners = (np.array([(0, 0), (0, 1), (1, 1), (1, 0)]) @ rotation(0.4).T * 5).round(
        3
    )
    mesh = np.vstack([corners, corners.mean(axis=0)]), [[k, (k + 1) % 4, 4] for k in range(4)]
    for supports in ([RIM], [wall(a, b, c, d), kl.Guided(line(d, a))]):
        solution = solve(supports, mesh=mesh, material=material)
        solution.extremes("moment_min"), solution.extremes("shear_x")


def test_a_half_disc_through_vertices_has_right_angles():
    points = disc(16)[0]
    rim = points[np.isclose(np.hypot(*points.T), 1) & (points[:, 1] > -1e-9)]
    rim[1:-1] = rim[1:-1].round(2)
    mesh = np.vstack([rim, (0, 0)]), [[k, k + 1, len(rim)] for k in range(len(rim) - 1)]
    solve([RIM], mesh=mesh).extremes("moment_min")


def test_a_slight_kink_stays_a_kink():
    mesh = kl.create_plate(kl.Polygon([(0, 0), (1, 0), (1, 1), (0.5, 1.0001), (0, 1)]))
    assert infinite_ends(kl.PlateProblem(mesh, UNIT, [RIM], UNIFORM).solve(), "moment_max") == {
        "max"
    }


def test_the_loads_are_those_of_the_solve():
    mesh = square(4)
    force = fem.Constant(mesh, 1.0)
    problem = kl.PlateProblem(mesh, UNIT, [RIM], [*UNIFORM, kl.PointLoad(force, CENTRE)])
    loaded, other = problem.solve(), problem.solve([kl.PointLoad(1, (0.3, 0.3))])
    force.value = 0.0
    problem.solve().extremes("moment_xx")
    assert "(0.5, 0.5)" in said(lambda: loaded.extremes("moment_xx"))
    assert re.findall(r"\(.*?\)", said(lambda: other.extremes("moment_xx"))) == ["(0.3, 0.3)"]


def test_only_the_points_that_a_message_names_are_classified(monkeypatch):
    wedges = []

    def counted(wedge):
        return theory_of(wedge)._replace(classify=lambda one: wedges.append(one) or classify(one))

    monkeypatch.setattr(limits, "theory_of", counted)
    columns = kl.PointSupport(
        [(x, y) for x, y in unstructured(8)[0] if 0 < min(x, y) <= max(x, y) < 1]
    )
    solution = solve([RIM, columns], mesh=unstructured(8), degree=1)
    assert said(lambda: solution.extremes("shear_x")).count("and more places") == 2
    assert 0 < len(wedges) < 10


def test_files_and_pictures_give_no_warning(shared_tmp_path):
    solution = solve([RIM], mesh=rhombus(2), material=STEEL)
    solution.write(shared_tmp_path / "plate.vtu")
    solution.plot(shared_tmp_path / "plate.png", "stress_max")
