r"""One small cantilever, and what each feature changes in it.

A feature gives the package its description. Beside that it gives the tests the same physics in
plain NumPy: a load as forces at Gauss points, and a support or a member as its law.

     y = 2  +---------------+---------+-/ kink \--+
            |   +------+    |         |            \
       root |===|=box==|====|=========|=== beam ====) end
            |   +------+  hinge     border         /
     y = 0  +---------------+-guided--+----- wall +
          x = 0            1.5       2.5          4
"""

from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_kldpg as kl

LENGTH, WIDTH, HINGE, BORDER = 4.0, 2.0, 1.5, 2.5
STRIPS = {"middle": (HINGE, BORDER), "outer": (BORDER, 2 * LENGTH)}
#: The mesh follows the border, but not the box.
BOX = (0.4, 1.3), (0.3, 1.4)
#: The Gauss rules break at the border and the box, so that they are exact on either side of those.
BREAKS = (*BOX[0], HINGE, 2.0, BORDER, 3.0, 3.5), (*BOX[1], WIDTH / 2)
STORE = (1.9, 3.3), (0.2, 0.9)
KINK = (2.6, WIDTH), (3.0, WIDTH + 0.08), (3.4, WIDTH)
#: Half the angle of the curved end.
ARC = 0.5
DENSITY, HINGE_STIFFNESS = 0.8, 200.0
UPLIFT, HOOK = kl.PointLoad(-2.5, (3.9, 0.1)), ((3.8, 4.0), (0.0, 0.2))


def gauss(low, high, breaks=(), count=4):
    """Points and weights on an interval."""
    ends = np.array([*pairwise(sorted({low, high, *(b for b in breaks if low < b < high)}))])
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(ends) / 2
    return (ends[:, :1] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def along_x(low, high, y):
    x, weights = gauss(low, high, BREAKS[0])
    return np.column_stack([x, np.full_like(x, y)]), weights


def along_y(x, low=0.0, high=WIDTH):
    y, weights = gauss(low, high, BREAKS[1])
    return np.column_stack([np.full_like(y, x), y]), weights


def over_rectangle(xs, ys):
    (x, dx), (y, dy) = gauss(*xs, BREAKS[0]), gauss(*ys, BREAKS[1])
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), np.outer(dy, dx).ravel()


def rectangle(xs, ys):
    return kl.Polygon([(xs[0], ys[0]), (xs[1], ys[0]), (xs[1], ys[1]), (xs[0], ys[1])])


def across(x):
    return kl.Polyline([(x, 0), (x, WIDTH)])


def in_strip(name, points):
    return (STRIPS[name][0] < points[:, 0]) & (points[:, 0] < STRIPS[name][1])


@dataclass(frozen=True)
class Forces:
    """Forces (n,) that work on the deflection, and couples (n, 2) that work on a `turn`."""

    points: np.ndarray
    forces: np.ndarray | float = 0.0
    couples: np.ndarray | float = 0.0
    turn: str = "rotation"

    def resultants(self):
        """(n, 3): each force, and its moments (x F, y F) about the origin."""
        forces = np.broadcast_to(self.forces, len(self.points))
        return np.column_stack([forces, forces[:, None] * self.points + self.couples])

    def work(self, solution):
        """(n,): the work of each on a solution."""
        at = solution.evaluate(self.points)
        return self.forces * at.deflection + (self.couples * getattr(at, self.turn)).sum(axis=1)


def resultant(reaction):
    return np.array([reaction.force, *reaction.moment])


def misfit(*terms):
    """What remains of the sum of rows (n, m) that should cancel, relative to their size."""
    rows = np.vstack(terms)
    return np.abs(rows.sum(axis=0)).max() / (np.abs(rows).sum(axis=0).max() or 1)


def spring_law(springs, solution):
    forces = [law(solution).resultants() for law in springs.values()]
    return misfit(*forces, -resultant(solution.reaction(list(springs))))


@cache
def _mesh(curved, kinked, tip):
    corners = [(0, 0), (LENGTH, 0), (LENGTH, WIDTH), *KINK[::-1] * kinked, (0, WIDTH)]
    bulges = [0, curved * np.tan(ARC / 2)] + [0] * (len(corners) - 2)
    return kl.create_plate(
        kl.Polygon(corners, bulge=bulges),
        regions={name: rectangle(xs, (-1, WIDTH + 1)) for name, xs in STRIPS.items()},
        lines={"axis": kl.Polyline([(0, WIDTH / 2), (tip, WIDTH / 2)])},
    )


class Plate:
    """The cantilever under a uniform pressure, with the features of the given names."""

    def __init__(self, names):
        self.names = frozenset(names)
        self.options, self.members = {}, []
        #: Each support, with a point that tells on which side of each cut it is.
        self.supports = {}
        #: The loads, and the same as `Forces`.
        self.loads, self.forces = [], []
        #: By name, functions of a solution. Each gives the relative misfit of a law.
        self.laws = {"bending": self._bending_law, "root": self._root_law}
        #: The elastic supports of the feature that is being added, with their laws.
        self._springs = {}
        #: The materials of the strips that are not isotropic.
        self.materials = {}
        self.thickness, self.curvature = 1.0, np.zeros((2, 2))
        #: Young's modulus of the isotropic strips over its usual value, if it varies.
        self.grading = None
        self.settlement, self.membrane_force = np.zeros(3), np.zeros((2, 2))
        #: The modulus of a soil that is no support, and so has no reaction.
        self.extra_modulus = 0.0
        self.constant = None
        #: What the settlement of the soil does to a plate that stays flat, as `Forces`.
        self.dragging = []

        self._lay_out()
        self.pressure(1.0)
        for name, change in CHANGES.items():
            if name in self.names:
                change(self)
            if self._springs:
                self.laws[name], self._springs = partial(spring_law, self._springs), {}
        w, *slope = self.settlement
        self.root = kl.Clamped(across(0), deflection=w, slope=slope)
        self.supports[self.root] = 0, 1

    def _lay_out(self):
        """The mesh, and Gauss rules over the plate and along its end."""
        curved, kinked = "curve" in self.names, "kink" in self.names
        rules = [over_rectangle((0, LENGTH), (0, WIDTH))]
        share, share_weights = gauss(0, 1)
        self.end = kl.Polyline([(LENGTH, 0), (LENGTH, WIDTH)], bulge=curved * np.tan(ARC / 2))
        self.end_points, self.end_weights = along_y(LENGTH)
        self.end_normals, self.tip = np.array([[1.0, 0.0]]), LENGTH
        if curved:
            radius, (angles, weights) = WIDTH / 2 / np.sin(ARC), gauss(-ARC, ARC, [0], 8)
            centre = np.array([LENGTH - radius * np.cos(ARC), WIDTH / 2])
            self.end_normals = np.column_stack([np.cos(angles), np.sin(angles)])
            self.end_points, self.end_weights = centre + radius * self.end_normals, radius * weights
            self.tip, rise = centre[0] + radius, self.end_points[:, 0] - LENGTH
            dy = self.end_weights * np.cos(angles)
            for s, ds in zip(share, share_weights, strict=True):
                rules.append((self.end_points - np.outer(s * rise, [1, 0]), ds * rise * dy))
        if kinked:
            points, dx = along_x(KINK[0][0], KINK[-1][0], WIDTH)
            rise = np.interp(points[:, 0], *np.transpose(KINK)) - WIDTH
            for s, ds in zip(share, share_weights, strict=True):
                rules.append((points + np.outer(s * rise, [0, 1]), ds * rise * dx))
        self.points, self.weights = map(np.concatenate, zip(*rules, strict=True))
        self.mesh = _mesh(curved, kinked, self.tip)

    def load(self, load, points, forces=0.0, couples=0.0):
        self.loads.append(load)
        self.forces.append(Forces(np.array(points, float), forces, couples))

    def pressure(self, value):
        values = value(self.points.T) if callable(value) else value
        self.load(kl.Pressure(value), self.points, values * self.weights)

    def spring(self, support, place, law):
        """Add a support whose `law` gives the `Forces` that a solution should put on it."""
        self.supports[support], self._springs[support] = place, law

    def thicknesses(self, points):
        """An `Anisotropic` material has no thickness, so it does not taper."""
        t = self.thickness(points.T) if callable(self.thickness) else np.ones(len(points))
        return np.where(in_strip("middle", points) & ("middle" in self.materials), 1, t)

    def masses(self):
        """The points that carry mass, and that mass."""
        rules = [(self.points, DENSITY * self.thicknesses(self.points) * self.weights)]
        for member in self.members:
            if isinstance(member, kl.Beam):
                points, weights = along_x(0, self.tip, WIDTH / 2)
                rules.append((points, member.mass * weights))
            elif isinstance(member, kl.PointMass):
                rules.append((np.reshape(member.at, (1, 2)), [member.mass]))
            elif isinstance(member, kl.AreaMass):
                points, weights = over_rectangle(*STORE)
                rules.append((points, member.mass * weights))
        return map(np.concatenate, zip(*rules, strict=True))

    def rotary_inertias(self):
        """Those at the `points`. An `Anisotropic` material has none, and nor has a thin plate."""
        solid = ~(in_strip("middle", self.points) & ("middle" in self.materials))
        cubes = self.thicknesses(self.points) ** 3 * ("mindlin" in self.names)
        return solid * DENSITY * cubes / 12 * self.weights

    def material(self, thickness):
        E = 1100.0 if self.grading is None or thickness == 1 else lambda x: 1100 * self.grading(x)
        isotropic = kl.Isotropic(E, 0.3, thickness, density=DENSITY)
        return {**{name: make(thickness) for name, make in self.materials.items()}, ...: isotropic}

    def problem(self, kind=kl.PlateProblem, **changes):
        options = {"supports": list(self.supports), "members": self.members, **self.options}
        if self.membrane_force.any():
            options["membrane_force"] = self.membrane_force
        if kind is kl.PlateProblem or self.names & LOADS:
            options["loads"] = self.loads
        return kind(self.mesh, self.material(self.thickness), **options | changes)

    def _root_law(self, solution):
        """The root has its settlement, unless the solution is a mode."""
        at = solution.evaluate([(0, 0.7)])
        settlement = 0 if self.names & MODES else self.settlement
        return np.abs(np.append(at.deflection, at.rotation) - settlement).max() / self.peak(
            solution
        )

    def peak(self, solution):
        return np.abs(solution.evaluate(self.points[::5]).deflection).max()

    def _bending_law(self, solution):
        """Beyond the hinge, the curvature κ₀ − C⁻¹M integrates to the slopes on the border."""
        start = HINGE + 1e-6
        points, weights = over_rectangle((start, LENGTH), (0, WIDTH))
        materials = self.material(1.0)
        rigidities = np.tile(materials.pop(...).bending_matrix, (len(points), 1, 1))
        for name, material in materials.items():
            rigidities[in_strip(name, points)] = material.bending_matrix
        moments = solution.evaluate(points).moment[:, [0, 1, 0], [0, 1, 1]]
        elastic = np.einsum("nij,nj->ni", np.linalg.inv(rigidities), moments)
        elastic /= self.thicknesses(points)[:, None] ** 3
        if self.grading is not None:
            other = np.any([in_strip(name, points) for name in self.materials], axis=0)
            elastic /= np.where(other, 1, self.grading(points.T))[:, None]
        initial = self.curvature[[0, 1, 0], [0, 1, 1]] * [1, 1, 2]
        turns = np.zeros((2, 2))
        for sign, x, y in ((-1, start, 0), (1, LENGTH, WIDTH)):
            for axis, (side, ds) in enumerate([along_y(x), along_x(start, LENGTH, y)]):
                turns[axis] += sign * ds @ solution.evaluate(side).rotation
        total = [turns[0, 0], turns[1, 1], turns[0, 1] + turns[1, 0]]
        return misfit(weights[:, None] * elastic, -weights.sum() * initial, total)


def taper(plate):
    """Both the thickness and Young's modulus vary."""
    plate.grading = lambda x: 0.95 + 0.04 * x[0] - 0.03 * x[1]
    plate.thickness = lambda x: 1.1 - 0.06 * x[0] + 0.04 * x[1]


def anisotropy(plate):
    rigidity = [[120.0, 20.0, 15.0], [20.0, 70.0, -10.0], [15.0, -10.0, 40.0]]
    plate.materials["middle"] = lambda t: kl.Anisotropic(rigidity, DENSITY, [[400, 50], [50, 250]])

    def ply(t, angle=0.4):
        return kl.Orthotropic(1500, 500, 300, 0.25, t, angle, DENSITY, 300, 120)

    laminate = kl.Laminate([ply(0.4), ply(0.2, 1), ply(0.4)])
    plate.materials["outer"] = ply if "taper" in plate.names else lambda t: laminate


def soil(modulus, **options):
    """Two foundations, one on either side of the border. They have their own "settlement"."""

    def trough(x):
        return 0.01 * x[0] * (1 + x[1] / 2)

    def add(plate, region):
        inside = in_strip(region, plate.points)
        points, weights = plate.points[inside], plate.weights[inside]

        settles = "settlement" in plate.names
        level = trough(points.T) * (settles and not plate.names & MODES)
        plate.dragging.append(Forces(points, modulus * weights * level))

        def law(solution):
            at = solution.evaluate(points)
            w = np.maximum(at.deflection - level, -np.inf if options.get("tension", True) else 0)
            layer = options.get("shear_modulus", 0) * weights[:, None] * at.slope
            return Forces(points, modulus * weights * w, layer, "slope")

        support = kl.Foundation(modulus, region, deflection=trough if settles else 0, **options)
        plate.spring(support, points[0], law)

    def change(plate):
        for region in STRIPS:
            add(plate, region)

    return change


def lift_a_corner(plate):
    """Lift the plate off a part of what only pushes."""
    uplift = kl.PatchLoad(UPLIFT.value, rectangle(*HOOK)) if "mindlin" in plate.names else UPLIFT
    if uplift not in plate.loads:
        plate.load(uplift, np.reshape(UPLIFT.at, (1, 2)), UPLIFT.value)


def pushing_soil(plate):
    soil(150.0, tension=False)(plate)
    lift_a_corner(plate)


def pushing_wall(plate):
    ends = BORDER + 0.25, LENGTH
    wall = kl.SimplySupported(kl.Polyline([(x, 0) for x in ends]), tension=False)

    def law(solution):
        """The plate does not sink into the wall, and the wall does not pull."""
        sunk = solution.evaluate(along_x(*ends, 0)[0]).deflection.max() / plate.peak(solution)
        return max(sunk, -solution.reaction(wall).force / plate.weights.sum())

    plate.supports[wall] = ends[0], 0
    plate.laws["wall"] = law
    lift_a_corner(plate)


def rigid(plate, support, points):
    def law(solution):
        return np.abs(solution.evaluate(points).deflection).max() / plate.peak(solution)

    plate.supports[support] = points[0]
    plate.laws[type(support).__name__] = law


def kink(plate):
    points = [np.mean(side, axis=0) for side in pairwise(KINK)]
    rigid(plate, kl.SimplySupported(kl.Polyline(KINK)), points)


def guided(plate):
    ends = HINGE + 0.25, BORDER - 0.25

    def law(solution):
        slopes = solution.evaluate(along_x(*ends, 0)[0]).rotation
        return np.abs(slopes[:, 1]).max() * WIDTH / plate.peak(solution)

    plate.supports[kl.Guided(kl.Polyline([(x, 0) for x in ends]))] = ends[0], 0
    plate.laws["guided"] = law


def point_support(plate):
    rigid(plate, kl.PointSupport((3.2, 1.4)), [(3.2, 1.4)])


def point_springs(plate):
    def add(point, k):
        def law(solution):
            return Forces(np.array([point]), k * solution.evaluate([point]).deflection)

        plate.spring(kl.PointSpring(point, k), point, law)

    add((0.75, WIDTH / 2), 200.0)
    add((LENGTH, 0), 15.0)


def end_spring(k, rotational):
    def change(plate):
        def law(solution):
            at, n, ds = solution.evaluate(plate.end_points), plate.end_normals, plate.end_weights
            couples = (rotational * ds * (at.rotation * n).sum(axis=1))[:, None] * n
            return Forces(plate.end_points, k * ds * at.deflection, couples)

        plate.spring(kl.EdgeSpring(plate.end, k, rotational), (LENGTH, 1), law)

    return change


def add_column(plate, xs, ys, k, rotational=((0, 0), (0, 0)), make=kl.Column, **options):
    points, weights = over_rectangle(xs, ys)
    weights = weights / weights.sum()
    arms = points - weights @ points
    tilts = weights[:, None] * arms @ np.linalg.inv(arms.T * weights @ arms)

    def law(solution):
        w = solution.evaluate(points).deflection
        force = max(k * weights @ w, -np.inf if options.get("tension", True) else 0)
        return Forces(points, force * weights + tilts @ rotational @ (w @ tilts))

    plate.spring(make(rectangle(xs, ys), k, rotational, **options), weights @ points, law)


def columns(plate):
    add_column(plate, (0.95, 1.25), (0.8, 1.15), 150.0)
    add_column(plate, (3.3, 3.7), (0.4, 0.7), 30.0)


def blade_columns(plate):
    def from_section(shape, *_):
        return kl.Column.from_section({"B1": shape}, E=600.0, height=2.0)

    add_column(plate, (1.7, 2.2), (1.5, 1.7), 30.0, np.diag([2.5, 0.4]), from_section)
    add_column(plate, (2.7, 3.0), (1.1, 1.3), 10.0, [[40.0, -20.0], [-20.0, 10.0]])


def pushing_columns(plate):
    add_column(plate, (3.7, 3.9), (0.15, 0.3), 40.0, tension=False)
    add_column(plate, (2.6, 2.8), (1.7, 1.9), 40.0, tension=False)
    lift_a_corner(plate)


def beam(plate):
    member = kl.Beam("axis", EI=120.0, GJ=50.0, mass=0.6)
    ends = HINGE + 1e-6, LENGTH
    points, weights = along_x(*ends, WIDTH / 2)

    def law(solution):
        turn = np.diff(solution.evaluate([(x, WIDTH / 2) for x in ends]).rotation[:, 0])
        moments = solution.beam_forces(member, points).moment
        return misfit((weights * moments)[:, None], member.EI * turn)

    plate.members.append(member)
    plate.laws["beam"] = law


def hinge(plate):
    plate.members.append(kl.Hinge(across(HINGE), HINGE_STIFFNESS))


def hinge_moment(solution):
    """What the hinge's spring carries, hogging positive."""
    (before, weights), (after, _) = along_y(HINGE - 1e-6), along_y(HINGE + 1e-6)
    jumps = solution.evaluate(after).rotation - solution.evaluate(before).rotation
    return HINGE_STIFFNESS * weights * jumps[:, 0]


def point_mass(plate):
    plate.members.append(kl.PointMass((3.4, 1.7), 1.5))


def settlement(plate):
    plate.settlement = np.array([0.02, 0.01, 0])


def membrane(force):
    def change(plate):
        plate.membrane_force = plate.membrane_force + force

    return change


def patch(plate):
    sides = (0.7, 2.8), (0.55, 1.65)
    points, weights = over_rectangle(*sides)
    plate.load(kl.Pressure(2.0, rectangle(*sides)), points, 2.0 * weights)


def patch_load(plate):
    sides = (1.6, 2.2), (0.3, 0.7)
    points, weights = over_rectangle(*sides)
    pressure = 5 + (points - (1.9, 0.5)) @ (10, -15)
    plate.load(
        kl.PatchLoad(1.2, rectangle(*sides), moment=(0.072, -0.048)), points, pressure * weights
    )


def moving_load(plate):
    """A wheel that has run half way onto the plate, ahead of one that is still off it."""
    last = kl.PointLoad(9.0, (-0.5, 0))
    if "mindlin" in plate.names:
        last = kl.PatchLoad(9.0, rectangle((-0.6, -0.4), (-0.1, 0.1)))
    wheels = [kl.PatchLoad(2.4, rectangle((-0.3, 0.3), (-0.2, 0.2))), last]
    on, off = kl.moving_cases(wheels, kl.Polyline([(0.7, -1), (0.7, 3)]), 0.5)[1]
    points, weights = over_rectangle((0.5, 0.9), (0, 0.3))
    plate.load(on, points, 10 * weights)
    plate.loads.append(off)


def line_load(plate):
    points, weights = along_x(0.2, 3.7, 1.23)
    plate.load(kl.LineLoad(1.5, kl.Polyline([(0.2, 1.23), (3.7, 1.23)])), points, 1.5 * weights)


def point_loads(plate):
    points = [(0.6, 0.7), (2.9, 1.6)]
    plate.load(kl.PointLoad(2.0, points), points, 2.0)


def edge_moment(plate):
    couples = -1.5 * plate.end_weights[:, None] * plate.end_normals
    plate.load(kl.EdgeMoment(1.5, plate.end), plate.end_points, couples=couples)


def self_weight(plate):
    points, masses = plate.masses()
    plate.load(kl.SelfWeight(1.2), points, 1.2 * masses)


def initial_curvature(plate):
    plate.curvature = np.array([[0.012, 0.003], [0.003, -0.006]])
    plate.loads.append(kl.InitialCurvature(plate.curvature))


def constant(plate):
    plate.constant = fem.Constant(plate.mesh.mesh, 0.7)
    plate.load(kl.Pressure(plate.constant), plate.points, 0.7 * plate.weights)


def extra_term(plate):
    plate.extra_modulus = 4.0
    plate.options["assembly"] = "ufl"
    plate.options["extra_term"] = lambda trials, tests: -4.0 * trials.u * tests.z * ufl.dx


def option(**options):
    return lambda plate: plate.options.update(options)


#: What each feature changes in the plate. The others shape its outline, or choose how it is solved.
CHANGES = {
    "kink": kink,
    "anisotropy": anisotropy,
    "taper": taper,
    "soil": soil(10.0),
    "shear_layer": soil(5.0, shear_modulus=30.0),
    "pushing_soil": pushing_soil,
    "pushing_wall": pushing_wall,
    "guided": guided,
    "point_support": point_support,
    "point_spring": point_springs,
    "edge_spring": end_spring(10.0, 0.0),
    "rotational_spring": end_spring(0.0, 60.0),
    "column": columns,
    "blade_column": blade_columns,
    "pushing_column": pushing_columns,
    "beam": beam,
    "hinge": hinge,
    "point_mass": point_mass,
    "area_mass": lambda plate: plate.members.append(kl.AreaMass(0.9, rectangle(*STORE))),
    "settlement": settlement,
    "tension": membrane([[1.0, 6.0], [6.0, 60.0]]),
    "compression": membrane([[-5.0, 0.0], [0.0, 0.0]]),
    "buckling": membrane([[-4.0, 0.0], [0.0, 0.0]]),
    "patch": patch,
    "patch_load": patch_load,
    "moving_load": moving_load,
    "line_load": line_load,
    "point_load": point_loads,
    "varying_pressure": lambda plate: plate.pressure(lambda x: x[0] * (x[1] - 0.6) / 2),
    "edge_moment": edge_moment,
    "self_weight": self_weight,
    "initial_curvature": initial_curvature,
    "changed_constant": constant,
    "mindlin": option(theory="mindlin"),
    "length_scale": option(length_scale=LENGTH),
    "ufl": option(assembly="ufl"),
    "extra_term": extra_term,
    "degree_0": option(degree=0),
    "no_gradient": option(gradient=False),
}
FEATURES = [*CHANGES, "curve", "adaptive", "adapt_degree", "cases", "sums", "vibration"]
MODES = {"vibration", "buckling"}
LOADS = {"patch", "line_load", "point_load", "varying_pressure", "edge_moment", "self_weight"}
LOADS |= {"initial_curvature", "changed_constant", "patch_load", "moving_load"}
