"""Where the replicates come from."""
