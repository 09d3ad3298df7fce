"""Each piece of physics beyond the plate's own bending, in one file.

`interface` says what one may do. `soil` has a modulus, with `soil_contact` where it only pushes.
`shear_layer` and `membrane` act through the slope. `springs`, `columns`, `hinges` and `beams` have
unknowns of their own, for which `solver.parts` has the tools. `column_heads` has the geometry of
the columns, and `beam_shears` what beams need in a thick plate. `curvature` is a load.
"""

# Importing a piece of physics registers it.
from dolfinx_kldpg.solver.physics import (
    beams,
    columns,
    hinges,
    membrane,
    shear_layer,
    soil,
    springs,
)

__all__ = ["beams", "columns", "hinges", "membrane", "shear_layer", "soil", "springs"]
