"""Guaranteed bounds, by the hypercircle of Prager and Synge. See `docs/theory/bounds.md`.

=================  ==============================================================================
`assumptions`      Whether the theorem covers a plate
`case_forces`      The forces of all load cases, joined into a few arrays
`pairs`            The two fields on some cells, and what each construction of them offers
`reconstruction`   The two fields on the whole plate, with its parts
`intervals`        The bound on the energy error, and the interval of a goal
=================  ==============================================================================

On straight cells of one thickness, `split_fields` builds them from fixed tables:

=================  ==============================================================================
`lifts`            Reference matrices from traces to a C¹ deflection, and from forces to a moment
`extensions`       C¹ functions for what the polynomial traces miss along an edge
`remainders`       Explicit bounds for loads that no polynomial moment balances
`point_forces`     The same for concentrated forces, which a stress balances explicitly
`patches`          The same for a pressure on a part of a cell
`cell_loads`       The loads of each cell, split into what can be lifted and such a remainder
`equilibrium`      The equilibrated moment. `Recovery.equilibrium` offers it to other results
`corners`          The corner functions inside their cells
=================  ==============================================================================

On curved and tapered cells, `mapped_fields` builds them at the points of a rule:

=================  ==============================================================================
`blending`         Functions that take any data on the edges
`cell_maps`        The cells' maps, and the weights of the energy
`mapped_loads`     The loads, split into what is balanced and a remainder
`mapped_moments`   The equilibrated moment
`edge_traces`      The traces that the deflection takes on curves
=================  ==============================================================================

`thick` extends those to all cells of a thick plate. For all:

=================  ==============================================================================
`mismatch`         What the polynomial traces miss of settlements and corner functions
`part_strains`     The strains of springs and beams, and the spreading of a spring's end forces
`stress_functions` A correction of the equilibrated moment across the cells along curves
`footprint_means`  The means of the C¹ deflection over columns
`footprints`       The correction that meets their laws
`pushing_soil`     A pressure that pulls nowhere, for soil without tension
`positive_parts`   Where a polynomial is positive, and the exact moments of such a pressure
=================  ==============================================================================
"""
