"""One cell's equations: its unknowns, matrices and loads, and their static condensation."""
