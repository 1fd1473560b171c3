"""What `from_scipy` needs to turn a `scipy.stats` family into a model."""
