"""The tools for *elastic parts*: supports and members that have unknowns of their own.

Those are a part's forces, which load the cells, or for a hinge the jumps, which add to the û that
cells see. So the kernels need not know of any part, and equilibrium stays exact. A part's law is a
residual that joins the sum of squares, weighted as an energy.

`matrices` holds the few sparse matrices that say all this. `lines` has the law along edges, and
`joints` and `null_spaces` the conditions at vertices. A rank has the unknowns and residuals of the
parts that touch its own cells, and no others.
"""
