"""The plot of a solution or an envelope: check the arguments, collect a sheet, and draw it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dolfinx_kldpg.arrays import Floats
from dolfinx_kldpg.canvas.sheet import Points, Sheet, Symbol, literal
from dolfinx_kldpg.canvas.target import Target
from dolfinx_kldpg.mesh.curves.corners import corners_of
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.mesh.raster import Raster
from dolfinx_kldpg.output.pictures.field import sample_field
from dolfinx_kldpg.output.pictures.loads import collect_loads
from dolfinx_kldpg.output.pictures.marks import collect_marks, collect_materials, column_names
from dolfinx_kldpg.output.pictures.peaks import find_peaks, local_peaks
from dolfinx_kldpg.output.pictures.quantities import ROUND_OFF, Plotted
from dolfinx_kldpg.output.pictures.view import View, with_peaks
from dolfinx_kldpg.parallel.atomic import PathLike
from dolfinx_kldpg.parallel.calls import collective_call
from dolfinx_kldpg.parallel.errors import collective_errors
from dolfinx_kldpg.results.errors.estimate import Estimate
from dolfinx_kldpg.results.fields.bars import BarAngles
from dolfinx_kldpg.results.fields.combinations import Alternatives
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.results.points.evaluation import Evaluator
from dolfinx_kldpg.results.points.ranges import Ranges
from dolfinx_kldpg.solver.forces.applied import Forces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What can be plotted of a single solution, besides the quantities.
_OTHER_PLOTS = ("indicator", "mesh")
_TITLES = {
    "deflection": "Deflection $w$",
    "slope_x": r"Slope $\partial w/\partial x$",
    "slope_y": r"Slope $\partial w/\partial y$",
    **{f"rotation_{index}": rf"Rotation $\theta_{index}$" for index in "xy"},
    **{f"moment_{index}": f"Moment $M_{{{index}}}$" for index in ("xx", "yy", "xy")},
    "moment_max": "Larger principal moment",
    "moment_min": "Smaller principal moment",
    **{f"shear_{index}": f"Shear force $Q_{index}$" for index in "xy"},
    "shear": "Shear force $|Q|$",
    "soil_pressure": "Soil pressure",
    **{f"stress_{index}": rf"Stress $\sigma_{{{index}}}$" for index in ("xx", "yy", "xy")},
    "stress_max": "Larger principal stress",
    "stress_min": "Smaller principal stress",
    "von_mises": "Von Mises stress",
    **{
        f"wood_armer_{face}_{axis}": f"Wood–Armer moment, {face} bars along ${axis}$"
        for face in ("bottom", "top")
        for axis in "xy"
    },
    "indicator": r"Error indicator $\eta(T)$",
}
_SIDES = {"": "", "min": ": lower envelope", "max": ": upper envelope"}
_CORNER = Symbol("corner", "#e4002b", "white")


def plot_solution(
    case: Evaluator,
    estimate: Estimate,
    path: PathLike | None,
    name: str,
    ax: "Axes | None",
    **options: Any,
) -> "Axes":
    """See `Solution.plot`. Collective."""
    with collective_call(case.recovery.triangles.comm, quantity=name, **options):
        picture = _Picture(case.recovery.plate, path, ax, options)
        if isinstance(name, str) and name == "mesh":
            return _plot_mesh(picture, case.recovery)
        if isinstance(name, str) and name == "indicator":
            return _plot_indicators(picture, case.recovery, estimate)
        ranges = Ranges([case], Alternatives([0]))
        return _plot_quantity(picture, Plotted(name, ranges, others=_OTHER_PLOTS))


def plot_envelope(
    ranges: Ranges, path: PathLike | None, name: str, side: str, ax: "Axes | None", **options: Any
) -> "Axes":
    """See `Envelope.plot`. Collective."""
    with collective_call(ranges.plate.triangles.comm, quantity=name, side=side, **options):
        if side not in ("min", "max"):
            raise ValueError(f"side is 'min' or 'max', not {side!r}.")
        picture = _Picture(ranges.plate, path, ax, options)
        return _plot_quantity(picture, Plotted(name, ranges, side))


class _Picture:
    """The checked arguments of a plot, and its pixels. Creating it is collective."""

    def __init__(
        self, plate: PlateMesh, path: PathLike | None, ax: "Axes | None", options: dict[str, Any]
    ) -> None:
        with collective_errors(plate.triangles.comm):
            if isinstance(path, str) and path in (*_TITLES, *_OTHER_PLOTS):
                raise ValueError(f"The first argument of plot is a path. Write quantity={path!r}.")
            self.view = View(**options)
        self.target = Target(plate.triangles.comm, path, ax)
        self.raster = Raster(plate.curves, self.view.window)

    def sheet(
        self, recovery: Recovery, loads: Forces, contact: bool = True, bare: bool = False
    ) -> Sheet:
        """The structure and some loads. A `bare` one has no contours."""
        raster, mesh = self.raster, self.view.mesh
        sheet = raster.sheet(True if bare and mesh is None else mesh)
        hatching, borders, *others = collect_loads(raster, loads)
        marks = [hatching, borders, *collect_materials(raster, recovery, tint=bare)]
        marks += [*collect_marks(raster, recovery, contact), *others]
        return sheet._replace(marks=marks, labels=column_names(recovery))

    def render(
        self,
        sheet: Sheet,
        image: Floats,
        name: str,
        values: tuple[float, float, float],
        infinite: tuple[bool, bool] = (False, False),
    ) -> "Axes":
        """Draw contours. `values` are the least finite one, the largest, and their round-off."""
        view = self.view
        (low, high, noise), (first, last) = (view.scale * value for value in values), view.limits
        if view.unit:
            sheet = sheet._replace(title=f"{sheet.title}, in {literal(view.unit)}")
        if (first is not None and low < first - noise) or (
            last is not None and high > last + noise
        ):
            sheet = sheet._replace(notes=[*sheet.notes, "The chosen limits cut off finite values."])

        def draw(axes: "Axes | None") -> "Axes":
            from dolfinx_kldpg.output.pictures.colours import choose_scale
            from dolfinx_kldpg.output.pictures.contours import draw_contours

            scale = choose_scale(name, low, high, noise, infinite, view.limits)
            logarithmic = name == "indicator"
            return draw_contours(
                sheet, view.scale * image, scale, logarithmic, view.unit or "", axes
            )

        return self.target.render(draw)


def _plot_quantity(picture: _Picture, quantity: Plotted) -> "Axes":
    raster, side, recovery = picture.raster, quantity.side, quantity.ranges.evaluators[0].recovery
    cut = np.zeros(raster.triangles.count, bool)
    for pad in quantity.pads:
        cut[pad.cells] = True
    field = sample_field(raster, quantity, cut)
    if not np.isfinite(field.heights).any():
        raise ValueError("The picture has no soil in it. Choose a window that shows a Foundation.")
    title, noise = _title(quantity.name, quantity.ranges.bars) + _SIDES[side], quantity.noise()
    low, high = -field.heights[0].max(), field.heights[1].max()
    if high - low <= noise:  # It has no peaks, and no case governs.
        loads = Forces() if side else recovery.record.forces
        sheet = picture.sheet(recovery, loads, contact=not side)._replace(title=title)
        value = 0.0 if max(-low, high) <= noise else (low + high) / 2
        image = np.where(np.isfinite(field.image), value, -np.inf)
        return picture.render(sheet, image, quantity.name, (value, value, noise))
    peaks, case, loads = find_peaks(raster, quantity, field), None, recovery.record.forces
    if side:
        case, loads = quantity.governing((peaks.low if side == "min" else peaks.high).at)
    sheet = picture.sheet(recovery, loads, contact=not side)._replace(title=title)
    local = local_peaks(raster, quantity, field, peaks)
    sheet = with_peaks(sheet, peaks, local, noise, picture.view, side, case)
    infinite = len(peaks.low.infinite_at) > 0, len(peaks.high.infinite_at) > 0
    values = peaks.low.value, peaks.high.value, noise
    return picture.render(sheet, field.image, quantity.name, values, infinite)


def _plot_indicators(picture: _Picture, recovery: Recovery, estimate: Estimate) -> "Axes":
    if any(end is not None and end <= 0 for end in picture.view.limits):
        raise ValueError("The indicators have a log scale, so their limits must be positive.")
    values = np.sqrt(estimate.squared_indicators)
    field = sample_field(picture.raster, lambda cells, at: values[cells, None].repeat(len(at), 1))
    low, high = -field.heights[0].max(), field.heights[1].max()
    sheet = picture.sheet(recovery, recovery.record.forces)._replace(title=_TITLES["indicator"])
    return picture.render(sheet, field.image, "indicator", (low, high, ROUND_OFF * high))


def _plot_mesh(picture: _Picture, recovery: Recovery) -> "Axes":
    plate, sheet = recovery.plate, picture.sheet(recovery, recovery.record.forces, bare=True)
    corners = picture.raster.points(plate.triangles.corners[corners_of(plate, plate.lines)])
    marks = [*sheet.marks, Points(_CORNER, corners, ".")]
    title = f"Mesh of {plate.triangles.num_global:,} cells"
    return picture.target.render_sheet(sheet._replace(marks=marks, title=title))


def _title(name: str, bars: BarAngles) -> str:
    if bars is None or not name.startswith("wood_armer"):
        return _TITLES[name]
    angle = np.degrees(bars["xy".index(name[-1])])
    return f"{_TITLES[name].partition(' along')[0]} at {angle:.4g}°"
