"""From the data to the solved unknowns: Newton's method, and the condensed system's solvers."""
