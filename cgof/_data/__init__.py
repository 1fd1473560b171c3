"""Read and check what the user gave."""
