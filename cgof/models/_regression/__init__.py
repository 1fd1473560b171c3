"""A family whose parameters vary by row."""
