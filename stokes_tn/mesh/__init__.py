"""The mesh, its tags and the user's data on it, as arrays."""
