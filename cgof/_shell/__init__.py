"""The shell around the pure core: it checks input, draws numbers, splits work and warns."""
