"""What knows nothing of flow: MPI, the reference simplex, and arrays with a row for each cell."""
