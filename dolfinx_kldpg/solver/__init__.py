"""Cell factorizations, constraints and the PETSc system."""
