"""The traces of corner functions in a thick plate.

A corner function of a thin plate solves a thick one too if it has no shear force. Those of convex
corners between hard supports in an isotropic plate are harmonic, and so have none.
"""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, resized
from dolfinx_kldpg.scheme.layout import trace_layout
from dolfinx_kldpg.scheme.mindlin.degrees import twist_count
from dolfinx_kldpg.scheme.polynomials import edge_legendre, edge_rule
from dolfinx_kldpg.solver.corners.enrichment import Enrichment
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeTwists
from dolfinx_kldpg.solver.kirchhoff.corner_traces import corner_traces, edge_values
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces
from dolfinx_kldpg.solver.settlements import MORE_DEGREES


def sheared_corner_traces(maps: ShearTraces, enrichment: Enrichment) -> Floats:
    """The trace unknowns (fragments, layout.size) of each fragment."""
    layout, thin, cells = maps.layout, trace_layout(maps.layout.degree), enrichment.cells
    frames = maps.constraints.frames[maps.plate.triangles.vertices[cells]]
    known, traces = (
        corner_traces(enrichment, layout.degree, frames),
        np.zeros((len(cells), layout.size)),
    )
    for name in ("vertex", "slope", "deflection", "shear", "bending", "twist"):
        traces[:, getattr(layout, name)] = known[:, getattr(thin, name)]
    # Without a shear force V is the rate of M_nt, whose bubbles are integrals of V's polynomials.
    traces[:, layout.twist_bubbles] = known[:, thin.shear[:, 1 : twist_count(layout.degree) - 1]]
    # On a soft edge the slots of the strain hold dû/ds, and must leave no strain.
    traces[:, layout.strain] = -(
        maps.strains(cells) @ traces[:, None, : layout.num_deflection, None]
    )[..., 0]
    return traces


def missed_twists(
    maps: ShearTraces, enrichment: Enrichment, traces: Floats, fragments: Ints, sides: Ints
) -> EdgeTwists:
    """The twisting moments of the `sheared_corner_traces` less the true ones, on n edges."""
    cells, count = enrichment.cells[fragments], maps.layout.degree + MORE_DEGREES
    s, weights = edge_rule(2 * count)
    exact = edge_values(enrichment, fragments, sides, s).twist * weights @ edge_legendre(count, s).T
    exact *= maps.plate.triangles.orientations[cells, sides, None]
    known = maps.edge_twists(cells, traces[None, fragments]).values[
        :, 3 * np.arange(len(cells)) + sides
    ]
    return EdgeTwists(cells, resized(known, count) - exact, sides)
