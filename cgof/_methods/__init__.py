"""How a test is made: `choose` picks a method, and `run` fits, resamples and counts."""
