"""The global problem: its spaces and unknowns, its terms, and the record of a solution."""
