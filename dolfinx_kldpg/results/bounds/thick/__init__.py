"""The two fields of a thick plate: those of mapped cells, with a shear strain and a shear force.

===========  ====================================================================================
`families`   Sums and least squares of the strains of functions, which many cells may share
`tables`     The functions that shear needs, and rules in the polar coordinates of a cell's thirds
`layers`     Moments that twist a cell's rim, and fade within a boundary layer
`maps`       The strains of those functions on cells
`loads`      The loads, with the twisting moments and a remainder
`fields`     The `Construction`
===========  ====================================================================================
"""
