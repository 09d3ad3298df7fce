"""What a solve returns."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.mesh import Mesh

from dolfinx_kldpg.analysis import schedules
from dolfinx_kldpg.analysis.result import Result
from dolfinx_kldpg.canvas.grid import Window
from dolfinx_kldpg.geometry.shapes import Shape
from dolfinx_kldpg.mesh.selection import Where
from dolfinx_kldpg.model.goals import Goal
from dolfinx_kldpg.model.members import Member
from dolfinx_kldpg.model.supports import Support
from dolfinx_kldpg.model.values import number
from dolfinx_kldpg.output.paraview.fields import solution_fields
from dolfinx_kldpg.output.paraview.writer import write_fields
from dolfinx_kldpg.output.pictures.plot import plot_solution
from dolfinx_kldpg.parallel.atomic import PathLike
from dolfinx_kldpg.parallel.calls import collective_call
from dolfinx_kldpg.results.bounds.intervals import Bounds
from dolfinx_kldpg.results.errors.model_errors import has_shear_stiffness, shear_share
from dolfinx_kldpg.results.fields.combinations import Alternatives
from dolfinx_kldpg.results.fields.functions import Fields, FunctionCache, cellwise_function
from dolfinx_kldpg.results.fields.values import PointValues, warn_of_shear_at
from dolfinx_kldpg.results.forces.beams import BeamForces, find_beam_forces
from dolfinx_kldpg.results.forces.reaction_table import reaction_table
from dolfinx_kldpg.results.forces.reactions import Reaction, find_reaction
from dolfinx_kldpg.results.forces.sections import Section
from dolfinx_kldpg.results.points.extremes import Extremes, find_extremes
from dolfinx_kldpg.results.points.interpolation import interpolate
from dolfinx_kldpg.results.points.ranges import Ranges
from dolfinx_kldpg.results.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution:
    """The deflection, moments and reactions of a plate under one set of loads.

    `PlateProblem.solve` makes it. Its methods, and the first use of each of its `Function`s, are
    collective: call them on every rank. Its plain numbers are the same on all.

    Solutions of one structure on one mesh add, and scale by numbers, as in `1.35 * dead + 1.5 *
    live`. That is collective too. The estimate of a sum is the sum of its terms' on each cell.

    Attributes:
        fields: The paper's unknowns u_h, θ_h, M_h, û_h and q̂_h.
        estimate: η, an estimate of the error of the moments in the energy norm, not a bound. With
            the default `length_scale` it includes that of loads which are too sharp for the mesh.
        relative_estimate: η over the energy norm of M_h; zero if both are only round-off.
        num_dofs: dim U_h as the paper counts it: fields and free traces.
        nonlinear: Whether a support only pushes, so that solutions must not be added or scaled.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._recovery, self._estimate = result, result.recovery, result.estimate
        self._functions = FunctionCache(result.recovery)
        self.fields = Fields(self._functions)
        self.estimate: float = result.estimate.absolute
        self.relative_estimate: float = result.estimate.relative
        self.num_dofs: int = result.discretization.num_dofs
        self.nonlinear: bool = bool(result.discretization.structure.unilateral_supports())

    def __repr__(self) -> str:
        return f"Solution({self.num_dofs} dofs, relative estimate {self.relative_estimate:.2e})"

    #: So that a NumPy number times a solution comes to `__rmul__`.
    __array_ufunc__ = None

    def __add__(self, other: "Solution | float") -> "Solution":
        if isinstance(other, Solution):
            return _combined([(self, 1), (other, 1)])
        return self if isinstance(other, Real) and not other else NotImplemented  # For `sum`.

    __radd__ = __add__

    def __sub__(self, other: "Solution") -> "Solution":
        return (
            _combined([(self, 1), (other, -1)]) if isinstance(other, Solution) else NotImplemented
        )

    def __mul__(self, factor: float) -> "Solution":
        return _combined([(self, factor)]) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Solution":
        return _combined([(self, 1 / divisor)]) if isinstance(divisor, Real) else NotImplemented

    def __neg__(self) -> "Solution":
        return _combined([(self, -1)])

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh that its `Function`s live on."""
        return self._recovery.plate.mesh

    @property
    def deflection(self) -> fem.Function:
        """The continuous deflection w of degree max(3, p + 2), positive along a positive load."""
        return self._functions.get("deflection")

    @property
    def slope(self) -> fem.Function:
        """The gradient of `deflection`, which jumps slightly between cells."""
        return self._functions.get("slope")

    @property
    def rotation(self) -> fem.Function:
        """θ, by which the sections turn: the `slope`, less the shear strain of a thick plate."""
        return self._functions.get("rotation")

    @property
    def moment(self) -> fem.Function:
        """The 2×2 moment M = −C∇θ per unit length, sagging positive; broken, of degree p."""
        return self.fields.M

    @property
    def shear(self) -> fem.Function:
        """The shear forces Q = Div M per unit length; broken, of degree p + 1 at most.

        Warns:
            UserWarning: At degree 0, where they converge on regular meshes only.
        """
        warn_of_shear_at(self._recovery.scheme.degree)
        return self._functions.get("shear")

    @property
    def indicators(self) -> fem.Function:
        """η(T), constant on each cell. The squares add up to that of `estimate`."""
        values = np.sqrt(self._estimate.squared_indicators)
        return self._functions.get("indicator", partial(cellwise_function, "indicator", values))

    @property
    def error_bound(self) -> float:
        """A guaranteed bound on the relative error of the moments in the energy norm. Collective.

        They are those of `evaluate`, which differ from `moment` only at a corner function.

        Warns:
            UserWarning: If the proof does not cover the plate, so that it is only an estimate.
        """
        self._result.accuracy.warn_unless_guaranteed()
        return self._result.accuracy.error_bound.relative

    @cached_property
    def shear_deformation(self) -> float | None:
        """About the share by which shear would add to the deflection of this thin plate.

        It is the energy of shear over that of bending, and good to a factor of two. It is `None`
        if no material has a thickness or a `shear`. In a thick plate it is that ratio as solved.
        Its first use is collective.
        """
        if not has_shear_stiffness(self._result.discretization):
            return None
        return shear_share(self._recovery, self._estimate, self._result.singular)

    def bounds(self, goal: Goal) -> Bounds:
        """An interval that holds the exact value of a goal. It takes one more load case.

        Args:
            goal: A `DeflectionAt`, a `ReactionOf` or a `MeanMoment`.

        Raises:
            ValueError: If the goal is not on this plate, or has no finite value.
            TypeError: If it is no goal.
        """
        with collective_call(self._recovery.triangles.comm, goal=goal):
            return self._result.accuracy.interval(goal).bounds

    def evaluate(self, points: npt.ArrayLike, *, where: Where = None) -> PointValues:
        """The results at points, with estimates of their errors, on every rank.

        A point on a line has the values of one side. Where the moments jump, as between materials,
        that is the side with the larger von Mises stress, or moment if there are no stresses. On
        another line, such as a wall or a line load, it is the side with the larger shear force.

        Args:
            points: n pairs (x, y), the same on every rank.
            where: The cells to take the values from, to choose a side.

        Raises:
            ValueError: If a point is outside the plate or `where`, or not a finite pair.
        """
        with collective_call(self._recovery.triangles.comm, where=where):
            return self._result.evaluator.evaluate(points, where)

    def interpolate(self, target: fem.Function, quantity: str = "deflection") -> None:
        """Fill a `Function` of any mesh that the plate covers, such as the face of a 3D mesh.

        A node has the value at its x and y, whatever its z. Where a quantity jumps, a discontinuous
        target has the value of each of its cells' own side, and a continuous one the mean.

        Args:
            target: A `Function`, or a part of one such as `displacement.sub(2)`.
            quantity: A scalar that `extremes` takes, the vector "slope", "rotation" or "shear",
                or the tensor
                "moment" or "stress". If the target has a third direction, that gets zeros.

        Raises:
            ValueError: If the quantity is unknown, is a stress of a material with no thickness, or
                has another shape than the target, or if the target's mesh leaves the plate.
            TypeError: If the target is no `Function`.

        Warns:
            SingularityWarning: If the quantity has no finite limit at one of the target's nodes.
        """
        with collective_call(self._recovery.triangles.comm, quantity=quantity):
            interpolate(self._result.evaluator, target, quantity)

    def reaction(self, support: Support | Iterable[Support]) -> Reaction:
        """What a support carries, positive where it opposes a positive load.

        Args:
            support: One of the problem's supports, or a list of them for their sum.

        Raises:
            ValueError: If it is not one of them.

        Warns:
            SingularityWarning: If only the sum with another support's reaction is finite.
        """
        result = self._result
        with collective_call(self._recovery.triangles.comm, support=support):
            return find_reaction(
                result.recovery, result.singular, support, lambda: result.evaluator.limits
            )

    def beam_forces(self, beam: Member, points: npt.ArrayLike) -> BeamForces:
        """A beam's own moment, shear and torsion. Where they jump, they are the larger in size.

        Args:
            beam: A `Beam` among the problem's members.
            points: n pairs (x, y) on it, the same on every rank.

        Raises:
            ValueError: If it is not one of them, or a point is not on it.
        """
        with collective_call(self._recovery.triangles.comm, beam=beam):
            return find_beam_forces(self._ranges.groups[0].stack, beam, points)

    def reaction_table(
        self, supports: Mapping[str, Support | Iterable[Support]] | Iterable[Support] | None = None
    ) -> str:
        """A table to print: the force of each support and column, where it acts, and their total.

        Columns that resist rotation also get their `Reaction.point_moments`.

        Args:
            supports: `{name: support or list, ...}`, or a list. By default all of the problem's.

        Raises:
            ValueError: If one is not a support of the problem.
        """
        every, size = (
            self._recovery.discretization.structure.supports,
            self._recovery.triangles.diameter,
        )
        return reaction_table(self.reaction, every, supports, size)

    def schedule(self, supports: schedules.Supports) -> Table:
        """A table of the force of each column and each wall, and of its moments.

        The moments are (∫x R, ∫y R) about its own centroid (x, y). Edges that hang together are one
        wall, and a foundation is one row. Within each group, the rows are sorted by x and then y.

        Args:
            supports: `{name: support or list, ...}`, or one support, or a list, whose kinds then
                name the groups.

        Raises:
            ValueError: If there is none, or one is not a support of the problem.

        Warns:
            SingularityWarning: If only the sum with another support's reaction is finite.
        """
        groups = schedules.support_groups(supports)
        with collective_call(self._recovery.triangles.comm, supports=groups):
            labels, values = schedules.reactions(self._ranges, groups)
        columns = labels | dict(zip(schedules.REACTIONS, values[:, 0].T, strict=True))
        return Table("Reactions", columns, triangles=self._recovery.triangles)

    def section(self, shape: Shape, *, clip: bool = False) -> Section:
        """The shear force, the moment and the torsion across a cut, which the mesh need not follow.

        If it is closed, or runs from edge to edge, they balance the loads and reactions on one side
        exactly, on any mesh. It passes just to the left of a load or a support that lies on it, and
        just inside if it is closed. Along the boundary it passes within the plate. The loads of a
        mode's shape are its inertia, or its membrane force.

        Args:
            shape: A `Polyline`, a `Polygon`, a `Circle` or an `Ellipse`.
            clip: Whether it may leave the plate or cross openings. Its part on the plate counts.

        Raises:
            ValueError: If it leaves the plate without `clip`, or lies wholly off it.
            TypeError: If it is no shape.

        Warns:
            SingularityWarning: If it ends within a cell at a point load.
        """
        with collective_call(self._recovery.triangles.comm, shape=shape):
            return self.sections([shape], clip=clip)[0]

    def sections(self, shapes: schedules.Shapes, *, clip: bool = False) -> Table:
        """A table whose items are the `section` of each of many shapes, found all at once.

        Args:
            shapes: A list, or a dictionary by name.
            clip: As for `section`.
        """
        named = schedules.named_shapes(shapes)
        with collective_call(self._recovery.triangles.comm, shapes=named, clip=clip):
            cuts = schedules.strips(self._ranges, named, clip)
            return schedules.section_table("Sections", self._ranges, *cuts, bars=True)

    def punching(self, column: schedules.Supports, distance: float) -> Table:
        """A table of the `Section` round each footprint, in the order of `Reaction.points`.

        The perimeter is the shortest that keeps the distance, so it has round corners. Its part on
        the plate counts. Its `shear` is the reaction inside less the load inside, and its `moment`
        and `torsion` are about the column's centroid.

        Args:
            column: A `Column`, a `PointSupport` or a `PointSpring`, or a list or a dictionary of
                those.
            distance: From the face of each column. Zero gives that face.

        Raises:
            ValueError: If a support is of another kind or of another problem, the distance is
                negative, or a perimeter lies wholly off the plate.
        """
        groups = schedules.support_groups(column)
        with collective_call(self._recovery.triangles.comm, column=groups, distance=distance):
            cuts = schedules.perimeters(self._ranges, groups, distance)
            return schedules.section_table("Punching", self._ranges, *cuts, bars=False)

    def extremes(
        self, quantity: str = "deflection", *, where: Where = None, distance: float = 0.0
    ) -> Extremes:
        """The least and the largest value of a quantity, and where they are.

        Args:
            quantity: "deflection", "slope_x", "slope_y", "rotation_x", "rotation_y", "moment_xx",
                "moment_yy", "moment_xy", the principal "moment_max" or "moment_min", "shear_x",
                "shear_y", "stress_xx", "stress_yy", "stress_xy", the principal "stress_max" or
                "stress_min", "von_mises", or "wood_armer_" with "bottom_x", "bottom_y", "top_x" or
                "top_y".
            where: The cells or edges to search, or any shape. `None` is the whole plate.
            distance: How far to keep from the points at which the moments have no limit, or for
                "shear_x" and "shear_y" the shear forces.

        Raises:
            ValueError: If the quantity is unknown or a stress of a material with no thickness, or
                if `where` and `distance` leave nothing.

        Warns:
            SingularityWarning: If either extreme has no finite limit, as at a column.
        """
        with collective_call(
            self._recovery.triangles.comm, quantity=quantity, where=where, distance=distance
        ):
            singular = self._result.evaluator.limits
            return find_extremes(self._recovery, singular, quantity, where, distance)

    def write(self, path: PathLike, *, subdivisions: int | None = None) -> None:
        """Write all results to a ParaView file, whole or not at all. Missing folders are created.

        Args:
            path: A `.vtu` file, or an `.xdmf` file, which gets an `.h5` file of the same name.
            subdivisions: Into how many parts each edge of a cell is cut, to show the higher degree.
                The default is p + 1, and more on a coarse mesh.

        Raises:
            ValueError: If the suffix is unknown, or `subdivisions` is not from 1 to 100.
            TypeError: If an argument is of the wrong kind.
            OSError: If the file cannot be written. One that was there stays as it was.
        """
        on_cells = {"indicator": np.sqrt(self._estimate.squared_indicators)}
        write_fields(self._recovery, solution_fields(self._recovery), on_cells, path, subdivisions)

    def plot(
        self,
        path: PathLike | None = None,
        quantity: str = "deflection",
        *,
        mesh: bool | None = None,
        ax: "Axes | None" = None,
        limits: tuple[float | None, float | None] | None = None,
        scale: float = 1,
        unit: str | None = None,
        window: Window = None,
    ) -> "Axes":
        """Draw the contours of a quantity, with its peaks, the supports and the loads.

        With neither `path` nor `ax`, it makes a new pyplot figure, for a notebook or `plt.show()`.
        The scale covers every finite peak. An arrow on it means that the quantity is infinite at a
        singular point, which the picture circles.

        Args:
            path: A `.png`, `.pdf`, `.svg` or `.jpg` file to save the figure to. Rank 0 writes it,
                whole or not at all, and needs no screen. Missing folders are created.
            quantity: Any that `extremes` takes, "shear" for the size of Q, "soil_pressure",
                "indicator" for η(T), or "mesh" for no contours.
            mesh: Whether to draw the mesh. By default, contours have it up to 20,000 cells.
            ax: The matplotlib axes to draw in. Ranks other than 0 pass their own, or `None`.
            limits: The ends (low, high) of the scale, after `scale`. One may be `None`.
            scale: A positive factor for the values, such as 1e3 to draw m as mm.
            unit: The words for the unit of the scaled values.
            window: The part to show, as ((left, bottom), (right, top)), or a shape for the box
                round it. The scale and the peaks are those of that part.

        Returns:
            The axes, which hold the same plot on every rank.

        Raises:
            ValueError: If the suffix or the quantity is unknown, the plate lacks the thickness or
                the soil for it, the limits are not in order, or the window is off the plate.
            TypeError: If an argument is of the wrong kind.
            OSError: If the file cannot be written. One that was there stays as it was.
        """
        view = {"mesh": mesh, "limits": limits, "scale": scale, "unit": unit, "window": window}
        return plot_solution(self._result.evaluator, self._estimate, path, quantity, ax, **view)

    @cached_property
    def _ranges(self) -> Ranges:
        """This solution as an envelope of one case, which is how forces are summed."""
        return Ranges([self._result.evaluator], Alternatives([0]))


def result_of(solution: Solution) -> Result:
    """What stands behind a solution, for the package's own use."""
    return solution._result


def _combined(multiples: list[tuple[Solution, float]]) -> Solution:
    comm = multiples[0][0]._recovery.triangles.comm
    with collective_call(comm, factors=[factor for _, factor in multiples]):
        terms = [
            (one._result, number(factor, "The factor of a solution")) for one, factor in multiples
        ]
        return Solution(Result.sum_of(terms))
