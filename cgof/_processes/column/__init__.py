"""Independent rows of one column, under a model with a CDF."""
