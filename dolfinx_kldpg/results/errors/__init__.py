"""Estimates of the error.

`estimate` is that of the whole plate, with `second_order` for eigenvalues and membrane forces.
`vertex_errors`, `local_errors` and `guessed_geometry` find what it hides, and `point_errors` scales
it to points, with `shear_errors` for thick plates. `resonance` is what an `extra_term` adds, and
`model_errors` what the theory leaves out. `warped_footprints` finds a column that stands for a
wall.
"""
