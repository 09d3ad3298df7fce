"""The solvers. Each is a module with the same names:

NAME, DEGREES       what it is called, and the degrees that it may use, highest first
variants(degree)    its options that change the answer, and so the mesh that is needed
TUNINGS             its options that only change the time
order(options)      the theoretical order of its moments
prepare(triangles)  a new mesh in its own format; off the clock
solve(mesh, plate, **options)   on the clock
moments(result)     for `error.relative_error`; off the clock
"""
