"""A mixed model as a process: each replicate draws new effects for the groups."""
