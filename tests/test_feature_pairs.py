"""Every pair of features is right, or is refused with its reason.

`REFUSED` lists the refusals. Every other pair meets on one of `PLATES`, which must pass every
check. To trace a failure, solve fewer features: `RESULTS["reactions"](Run({"beam", "hinge"}))`.
"""

import inspect
from functools import cached_property, lru_cache
from itertools import combinations, product

import meshio
import numpy as np
import pytest
from features import (
    BORDER,
    BOX,
    FEATURES,
    HINGE,
    LOADS,
    MODES,
    WIDTH,
    Forces,
    Plate,
    across,
    hinge_moment,
    misfit,
    rectangle,
    resultant,
)
from plates import WORLD

import dolfinx_kldpg as kl

pytestmark = pytest.mark.filterwarnings(
    "error::dolfinx_kldpg.MeshWarning", "ignore:The mesh is too coarse. the moments"
)

PUSHING, MEMBRANE = {"pushing_soil", "pushing_wall", "pushing_column"}, {"tension", "compression"}
FORMS, ADAPTIVE = {"ufl", "extra_term"}, {"adaptive", "adapt_degree"}
VARYING, SUMS = {"curve", "taper", "shear_layer"}, {"cases", "sums"}
STRUCTURE = {"anisotropy", "soil", "guided", "point_support", "point_spring", "edge_spring"}
STRUCTURE |= {"rotational_spring", "column", "settlement", "beam", "hinge", "point_mass"}
STRUCTURE |= {"blade_column", "area_mass"}
#: With any of these the bounds are estimates. With all others they must be guaranteed.
ESTIMATED = VARYING | PUSHING | MEMBRANE | {"length_scale", "extra_term"}

#: The first plates take every support, member and load to one kind of physics or one method. The
#: small ones after them pair those kinds with each other. Degree 0 and the kink, whose large errors
#: weaken the checks, are kept off the plates on which other pairs rely.
PLATES = {
    "plain": STRUCTURE | LOADS,
    "sums": STRUCTURE | LOADS | SUMS | {"no_gradient"},
    "adaptive": STRUCTURE | LOADS | ADAPTIVE,
    "kink": STRUCTURE | LOADS | {"kink"},
    "varying": STRUCTURE | LOADS | VARYING,
    "membrane": STRUCTURE | LOADS | VARYING | MEMBRANE | SUMS,
    "contact": STRUCTURE | LOADS | VARYING | PUSHING,
    "ufl": STRUCTURE | LOADS | SUMS | {"ufl", "no_gradient"},
    "extra_term": STRUCTURE | LOADS | FORMS | {"cases", "no_gradient"},
    "length_scale": STRUCTURE | LOADS | VARYING | MEMBRANE | {"length_scale"},
    "degree_0": STRUCTURE | LOADS | SUMS | {"degree_0"},
    "vibration": STRUCTURE | VARYING | MEMBRANE | {"vibration", "sums"},
    "buckling": STRUCTURE | VARYING | MEMBRANE | {"buckling", "sums"},
    "adaptive sums": ADAPTIVE | SUMS | {"kink", "no_gradient"},
    "adaptive membrane": ADAPTIVE | VARYING | MEMBRANE | {"no_gradient"},
    "adaptive contact": ADAPTIVE | PUSHING | {"cases", "no_gradient"},
    "adaptive forms": ADAPTIVE | FORMS | {"degree_0"},
    "adaptive vibration": ADAPTIVE | {"vibration", "kink"},
    "adaptive buckling": ADAPTIVE | {"buckling", "kink"},
    "kink membrane": MEMBRANE | {"kink", "curve", "shear_layer"},
    "kink contact": PUSHING | {"kink", "ufl", "degree_0", "no_gradient"},
    "length_scale sums": SUMS | {"length_scale", "adaptive", "no_gradient"},
    "length_scale contact": PUSHING | {"length_scale"},
    "length_scale forms": FORMS | {"length_scale", "degree_0"},
    "degree_0 membrane": VARYING | MEMBRANE | {"degree_0"},
    "degree_0 forms": FORMS | MEMBRANE | {"taper", "shear_layer", "degree_0"},
    "degree_0 vibration": {"degree_0", "vibration"},
    "degree_0 buckling": {"degree_0", "buckling"},
}
#: A thick plate takes no force at a point. Each of these has a thick twin without those.
AT_POINTS = {"point_support", "point_spring", "point_mass", "point_load"}
TWINS = "sums", "adaptive", "membrane", "contact", "extra_term", "vibration", "buckling", "kink"
TWINS += "varying", "length_scale sums", "degree_0"
PLATES |= {f"thick {name}": PLATES[name] - AT_POINTS | {"mindlin"} for name in TWINS}
PLATES["thick kink"] -= {
    "anisotropy",
    "rotational_spring",
}  # The first rules out a corner function.
PLATES["thick buckling"] -= {"sums"}  # Its second mode is a crimping in shear, of no wavelength.
#: These have most features between them, and are enough on several ranks.
ON_RANKS = "sums", "membrane", "contact", "vibration", "adaptive sums", "adaptive forms"
ON_RANKS += "thick sums", "thick contact", "thick vibration"

#: Any name of the first set with any of the second gives this error, with this phrase.
REFUSED = [
    (FORMS, {"curve"}, ValueError, "assembly='ufl' cannot solve curved edges"),
    (PUSHING, {"extra_term"}, ValueError, "extra_term cannot be solved .* with tension=False"),
    (PUSHING, MEMBRANE, ValueError, "membrane force cannot be solved .* with tension=False"),
    (PUSHING, {"sums"}, ValueError, "cannot be added or scaled"),
    (PUSHING, MODES, ValueError, "nonlinear, so that it has no modes"),
    ({"kink"}, {"taper", "length_scale", "extra_term"}, kl.MeshWarning, "which no mesh resolves"),
    ({"adapt_degree"}, {"length_scale"}, ValueError, "adapt_degree does not go with"),
    ({"sums"}, {"extra_term"}, ValueError, "extra_term, which each solve reads anew"),
    ({"mindlin"}, AT_POINTS, ValueError, "a thick plate has no finite deflection"),
    (MODES, LOADS, TypeError, "unexpected keyword argument 'loads'"),
    (MODES, FORMS, TypeError, "unexpected keyword argument 'assembly'"),
    (MODES, {"length_scale"}, TypeError, "unexpected keyword argument 'length_scale'"),
    (MODES, {"no_gradient"}, TypeError, "unexpected keyword argument 'gradient'"),
    (MODES, {"cases"}, TypeError, "solve_cases takes a PlateProblem"),
    (MODES, {"bounds"}, ValueError, "The shape of a mode has no bounds"),
    # This pair stands for a vibration beyond the buckling load. Below it, see "compression".
    ({"vibration"}, {"buckling"}, ValueError, "The membrane force buckles the plate"),
]
REFUSALS = {frozenset(pair): why for one, other, *why in REFUSED for pair in product(one, other)}

#: What the manual promises "to round-off" must hold to this.
EXACT = 1e-8
#: The true error over `relative_estimate`, as the manual takes it where no bound is guaranteed.
EFFECTIVITY = 1.5
#: The error of the Gauss rules of `features`, which do not follow the cells.
QUADRATURE = 1e-3
POINTS = [(0.5, 1.6), (2.1, 0.4), (2.8, 0.7), (3.8, 1.3)]
#: A load that no feature has.
PROBE = kl.Pressure(lambda x: x[0] * (1 + x[1]) / 4)


class Run:
    """A plate with some features, solved in the way that they ask for.

    `solution` is what the checks read, and `other` is a second solution on the same mesh.
    """

    def __init__(self, names):
        self.names, self.plate = names, Plate(names)
        #: What an adaptive run has passed to its callback.
        self.reported = []
        self._solve_modes() if names & MODES else self._solve_statics()
        if self.plate.constant is not None:
            self.plate.constant.value = 5.0
        self.error = self.solution.relative_estimate

    def _adaptive(self, first_error):
        self.rtol = 0.9 * first_error
        degree = {"adapt_degree": True} if "adapt_degree" in self.names else {}
        return {"rtol": self.rtol, "callback": self.reported.append, "verbose": False, **degree}

    def _solve_modes(self):
        names, plate = self.names, self.plate
        #: The share of each mode in the solution.
        self.shares = (0.6, -0.3) if "sums" in names else (1.0,)
        kind = kl.BucklingProblem if "buckling" in names else kl.VibrationProblem
        problem = plate.problem(kind, count=len(self.shares))
        if names >= MODES:
            beyond = 1.1 * problem.solve().factors[0] * plate.membrane_force
            problem = plate.problem(kl.VibrationProblem, membrane_force=beyond)
        if "cases" in names:
            kl.solve_cases(problem, {"all": plate.loads})
        self.modes = problem.solve()
        if names & ADAPTIVE:
            self.result = kl.solve_adaptive(problem, **self._adaptive(self.modes.errors.max()))
            self.modes = self.result.solution
        first, *others = self.modes.shapes
        self.solution, self.other = 0.6 * first - 0.3 * others[0] if others else first, -0.5 * first

    def _solve_statics(self):
        names, loads, problem = self.names, self.plate.loads, self.plate.problem()
        self.cases = {"probe": [PROBE], "all": [*loads, PROBE] if "sums" in names else loads}
        # Where a support only pushes, every case keeps the settlement.
        if "settlement" in names and not names & PUSHING:
            self.cases["settlement"] = []
        options = {"rtol": None}
        if names & ADAPTIVE:
            # A run may start on a better mesh, which follows the shapes.
            start = kl.solve_adaptive(problem, problem.solve().relative_estimate, verbose=False)
            options = self._adaptive(start.history[0].relative_estimate)
        if "cases" in names:
            self.result = kl.solve_cases(problem, self.cases, **options)
            problem = self.result.problem
        elif names & ADAPTIVE:
            self.result = kl.solve_adaptive(problem, **options)
            problem = self.result.problem
        self.solution, self.other = problem.solve(), problem.solve([PROBE])
        self.joint = self.solution
        if "cases" in names:
            parts = self.result.solutions
        elif "sums" in names:
            parts = {name: problem.solve(case) for name, case in self.cases.items()}
        else:
            return
        self.solution = parts["all"]
        if "sums" in names:
            self.solution = 2 * (parts["all"] / 2 - 0.5 * parts["probe"])
        if "settlement" in parts:
            self.solution = self.solution + parts["settlement"]

    def membrane_load(self, solution, factor=1.0):
        plate = self.plate
        pull = solution.evaluate(plate.points).slope @ plate.membrane_force
        return Forces(plate.points, couples=-factor * plate.weights[:, None] * pull, turn="slope")

    @cached_property
    def mode_loads(self):
        """The inertia forces of a vibration, or the membrane force that holds a buckled shape."""
        loads, (points, masses) = [], self.plate.masses()
        for index, (share, shape) in enumerate(zip(self.shares, self.modes.shapes, strict=True)):
            if "buckling" in self.names:
                loads.append(self.membrane_load(shape, share * self.modes.factors[index]))
            else:
                inertia = self.modes.angular_frequencies[index] ** 2 * masses
                loads.append(Forces(points, share * inertia * shape.evaluate(points).deflection))
                plate, square = self.plate, share * self.modes.angular_frequencies[index] ** 2
                turning = (
                    square
                    * plate.rotary_inertias()[:, None]
                    * shape.evaluate(plate.points).rotation
                )
                loads.append(Forces(plate.points, couples=turning))
        return loads

    @cached_property
    def free_body(self):
        """Points (n, 2), the resultants (n, 3) of loads and reactions there, and their errors (n,).

        Reactions and given loads balance exactly. Loads that follow the deflection have its error.
        """
        names, plate, solution = self.names, self.plate, self.solution
        given, following = ([], [*self.mode_loads]) if names & MODES else (plate.forces, [])
        if "buckling" not in names and names & MEMBRANE:
            following.append(self.membrane_load(solution))
        if "extra_term" in names:
            w = solution.evaluate(plate.points).deflection
            following.append(Forces(plate.points, -plate.extra_modulus * plate.weights * w))
        terms = [(load.points, load.resultants(), "length_scale" in names) for load in given]
        terms += [(load.points, load.resultants(), True) for load in following]
        terms += [([at], [-resultant(solution.reaction(s))], 0) for s, at in plate.supports.items()]
        points, rows, inexact = zip(*terms, strict=True)
        errors = self.error * np.repeat(inexact, [*map(len, points)])
        return np.vstack(points), np.vstack(rows), errors

    def statics(self, inside, centre):
        """Load less reaction in a part, as a force and moments about a point, and its tolerance."""
        points, rows, errors = self.free_body
        rows = rows - np.outer(rows[:, 0], [0, *centre])
        moments = np.hypot(rows[:, 1], rows[:, 2])
        sizes, part = np.column_stack([np.abs(rows[:, 0]), moments, moments]), inside(*points.T)
        return rows[part].sum(axis=0), EXACT * sizes.sum() + errors[part] @ sizes[part]


def assert_within(actual, expected, tolerance):
    assert np.all(np.abs(np.subtract(actual, expected)) <= tolerance), (actual, expected, tolerance)


def assert_equal(actual, expected):
    assert_within(actual, expected, EXACT * np.abs(expected).max())


def figures(solution, root):
    return np.append(solution.evaluate(POINTS).moment[:, 0, 0], solution.reaction(root).force)


def each_support_member_and_material_obeys_its_law(run):
    """The residuals of these laws are among the terms of the estimate."""
    misfits = {name: law(run.solution) for name, law in run.plate.laws.items()}
    if "hinge" in run.names:
        _, moment, _ = run.statics(lambda x, y: x > HINGE, (HINGE, WIDTH / 2))[0]
        misfits["hinge"] = misfit(hinge_moment(run.solution)[:, None], -moment)
    assert max(misfits.values()) <= run.error, misfits


def reactions_balance_the_loads(run):
    net, tolerance = run.statics(lambda x, y: x > -1, (0, WIDTH / 2))
    assert_within(net, 0, tolerance)


def sections_equal_the_statics_of_one_side(run):
    def assert_section(shape, inside, centre, signs):
        section, (net, tolerance) = run.solution.section(shape), run.statics(inside, centre)
        assert_within([section.shear, section.moment, section.torsion], signs * net, tolerance)

    assert_section(across(BORDER), lambda x, y: x > BORDER, (BORDER, WIDTH / 2), [1, -1, -1])
    # The manual promises no statics where a section splits the cells of an extra term.
    if "extra_term" in run.names:
        return
    (left, right), (low, high) = BOX
    assert_section(
        rectangle(*BOX),
        lambda x, y: (left < x) & (x < right) & (low < y) & (y < high),
        np.mean(BOX, axis=1),
        [-1, 1, 1],
    )


def intervals_hold_the_value_and_say_if_they_are_guaranteed(run):
    """A guaranteed interval meets that of a higher degree. An estimate is about its own value."""
    solution, root = run.solution, run.plate.root
    if run.names & ESTIMATED:
        estimate = solution.bounds(kl.DeflectionAt(POINTS[-1]))
        assert not estimate.guaranteed
        assert estimate.lower < solution.evaluate(POINTS).deflection[-1] < estimate.upper
        return
    reference = Plate(run.names - {"ufl", "no_gradient"}).problem(degree=3).solve()
    for goal in kl.DeflectionAt(POINTS[-1]), kl.ReactionOf(root):
        low, high = solution.bounds(goal), reference.bounds(goal)
        assert low.lower <= high.upper and high.lower <= low.upper, goal
        # A thick plate's goals have no proof beside a corner function, or under a line that the
        # mesh does not follow.
        unproved = "mindlin" in run.names and run.names & {"kink", "line_load"}
        assert low.guaranteed or unproved, goal


def the_envelope_has_the_extremes_of_its_solutions(run):
    solutions, root = [run.solution, run.other], run.plate.root
    rows, envelope = np.array([figures(s, root) for s in solutions]), kl.envelope(solutions)
    moments, forces = envelope.evaluate(POINTS, "moment_xx"), envelope.reaction(root)
    assert_equal(np.append(moments.min, forces.min), rows.min(axis=0))
    assert_equal(np.append(moments.max, forces.max), rows.max(axis=0))


def the_file_has_the_deflections_of_the_solution(run):
    run.solution.write(run.folder / "plate.vtu")
    grid = meshio.read(run.folder / "plate.vtu")
    # Cells that share a node may differ there, on a curve or at a kink.
    _, nodes, counts = np.unique(grid.points.round(9), True, return_counts=True, axis=0)
    nodes = nodes[counts == 1]
    points, written = grid.points[nodes, :2], grid.point_data["deflection"][nodes].ravel()
    assert_equal(written, run.solution.evaluate(points).deflection)


def the_work_on_another_deflection_is_reciprocal(run):
    """Maxwell and Betti: the probe works on the solution as the loads do on the probe's."""
    plate, solution, probed = run.plate, run.solution, run.other
    if run.names & MODES:
        buckled = {"membrane_force": None} if "buckling" in run.names else {}
        probed = Plate(run.names - {"settlement"}).problem(**buckled).solve([PROBE])
        work = [load.work(probed) for load in run.mode_loads]
    else:
        work = [load.work(probed) for load in plate.forces]
        moments = probed.evaluate(plate.points).moment
        work.append(-plate.weights * (moments * plate.curvature).sum(axis=(1, 2)))
        roots = [resultant(settled.reaction(plate.root)) for settled in (probed, solution)]
        work.append(plate.settlement * np.subtract(*roots))
        work += [drag.work(probed) - drag.work(solution) for drag in plate.dragging]
    work.append(-Forces(plate.points, PROBE.value(plate.points.T) * plate.weights).work(solution))
    # The error of a work is of second order in those of the two solutions.
    error = EFFECTIVITY * max(run.error, probed.relative_estimate)
    assert misfit(np.concatenate(work)[:, None]) <= error**2 + QUADRATURE


def cases_and_sums_equal_the_joint_solve(run):
    assert_equal(*(figures(solution, run.plate.root) for solution in (run.solution, run.joint)))


def the_forms_give_the_solution_of_the_default_assembly(run):
    default = Plate(run.names - {"ufl"}).problem().solve()
    assert_equal(*(figures(solution, run.plate.root) for solution in (run.solution, default)))


def the_adaptive_run_converges_and_reports_each_step(run):
    first, *_, last = run.result.history
    assert run.result.converged and last.relative_estimate <= run.rtol < first.relative_estimate
    for reported, step in zip(run.reported, run.result.history, strict=True):
        if "cases" in run.names:
            assert reported.keys() == run.cases.keys()
            reported = max(reported.values(), key=lambda case: case.relative_estimate)
        assert reported.num_dofs == step.num_dofs


#: What can be asked of a solution, and the check of the answer. Each pairs with every feature.
RESULTS = {
    "values": each_support_member_and_material_obeys_its_law,
    "reactions": reactions_balance_the_loads,
    "sections": sections_equal_the_statics_of_one_side,
    "bounds": intervals_hold_the_value_and_say_if_they_are_guaranteed,
    "envelope": the_envelope_has_the_extremes_of_its_solutions,
    "file": the_file_has_the_deflections_of_the_solution,
}
PAIRS = {*map(frozenset, [*combinations(FEATURES, 2), *product(FEATURES, RESULTS)])}


def label(names):
    return "+".join(sorted(names))


def results(names):
    """Those that no feature of a plate refuses."""
    return [r for r in RESULTS if not any(frozenset((name, r)) in REFUSALS for name in names)]


def checks(names):
    yield from map(RESULTS.get, results(names))
    if not names & PUSHING:
        yield the_work_on_another_deflection_is_reciprocal
    if names & SUMS and not names & MODES:
        yield cases_and_sums_equal_the_joint_solve
    if names & FORMS == {"ufl"}:
        yield the_forms_give_the_solution_of_the_default_assembly
    if names & ADAPTIVE:
        yield the_adaptive_run_converges_and_reports_each_step


@lru_cache(maxsize=1)
def solved(plate):
    return Run(PLATES[plate])


def test_every_pair_is_either_checked_or_refused():
    checked = set()
    for names in PLATES.values():
        checked |= {*map(frozenset, [*combinations(names, 2), *product(names, results(names))])}
    assert sorted(map(label, PAIRS ^ checked)) == sorted(map(label, REFUSALS))


def test_every_description_and_option_of_the_package_is_in_the_table():
    plate = Plate(FEATURES)
    used = [*plate.supports, *plate.members, *plate.loads, *plate.material(1.0).values()]
    used += Plate({"anisotropy"}).material(1.0).values()
    public = [getattr(kl, name) for name in kl.__all__]
    descriptions = {c for c in public if getattr(c, "__module__", "").split(".")[1:2] == ["model"]}
    descriptions.remove(kl.moving_cases)
    goals = {kl.DeflectionAt, kl.ReactionOf, kl.MeanMoment}
    assert descriptions - set(map(type, used)) == goals | {kl.Wall}  # It has an EdgeSpring's terms.
    always = {"mesh", "material", "supports", "loads", "members", "membrane_force"}
    options = set(inspect.signature(kl.PlateProblem).parameters) - always - plate.options.keys()
    assert options == {"test_degrees", "petsc_options", "corner_angle", "curves", "bar_angles"}


@pytest.mark.parametrize(
    ("plate", "check"),
    [(p, check) for p in (PLATES if WORLD.size == 1 else ON_RANKS) for check in checks(PLATES[p])],
)
def test_features_are_right_together(plate, check, shared_tmp_path):
    run = solved(plate)
    run.folder = shared_tmp_path
    check(run)


@pytest.mark.parametrize("pair", sorted(REFUSALS, key=label), ids=label)
def test_a_pair_that_cannot_be_solved_is_refused_with_its_reason(pair):
    error, phrase = REFUSALS[pair]
    with pytest.raises(error, match=phrase):
        # A mass acts only by its weight, or as the plate vibrates.
        run = Run(pair - RESULTS.keys() | ({"vibration"} if "point_mass" in pair else set()))
        for result in pair & RESULTS.keys():
            RESULTS[result](run)


def test_the_interval_of_a_reaction_holds_the_load_with_a_length_scale():
    plate = Plate({"length_scale"})
    interval = plate.problem().solve().bounds(kl.ReactionOf(plate.root))
    assert interval.lower <= plate.weights.sum() <= interval.upper
