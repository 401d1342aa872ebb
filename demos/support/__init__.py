"""What the demos share: meshes, exact solutions, error norms, pictures and the command line."""
