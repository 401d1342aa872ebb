"""PETSc solvers for the condensed system in the facet unknowns and one pressure per cell."""
