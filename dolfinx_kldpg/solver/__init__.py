"""From a model to the `record` of a solve.

A `discretization` holds what does not depend on the loads. Its `structure` is the model in one
state of `contact`. Its `formulation` is the plate theory, `kirchhoff` or `mindlin`, with the
`constraints`, the `dofmap` of the traces and the cell `kernels`. Its `physics` are all else that
acts on the plate, with `parts` for their unknowns. `corners` adds singular functions, and `norm`
chooses the test norm.

`data` integrates the user's values, and `loading` turns loads into `forces`. `system` finds the
`solution`, and `modes` eigenvalues. The record joins the solution with all forces and
`settlements`.
"""
