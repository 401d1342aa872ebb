"""The global problem: its unknowns, the sampled inputs, its terms, and a solution's record."""
