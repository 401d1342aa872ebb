"""Code that is compiled on first use: our own C loops, and the kernels that FFCx generates.

The C loops hold the small dense algebra on which NumPy is slow, with the block sizes as macros.
"""
