"""The `Formulation` of thick plates, which adds shear to that of thin ones.

`formulation` joins the rest. `traces` has the further unknowns of the edges, and `work` what forces
do on a shear strain. `reference` is the kernel of straight cells, `curved` that of all others, and
`from_forms` that of the UFL forms, with `element_dofs`. `layers` weighs the terms of the edges, and
`corner_traces` has the traces of corner functions.
"""
