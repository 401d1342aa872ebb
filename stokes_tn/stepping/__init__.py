"""Time steps: the scheme, its explicit terms, and the file that a run is taken up from."""
