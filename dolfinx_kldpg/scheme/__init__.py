"""The mathematics of the method, with no mesh data and no solver.

`degrees` names a scheme. `elements` and `spaces` give its Basix elements, and `forms` the UFL forms
that define it. `reference` reduces those forms to matrices on the reference triangle, in the bases
of `polynomials` and the order of `layout`. `corners` has the exact solutions near a corner, and
`fortin` the operators that prove the scheme stable. `mindlin` has what a thick plate adds.
"""
