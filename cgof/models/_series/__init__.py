"""Models of a whole series, whose rows depend on each other."""
