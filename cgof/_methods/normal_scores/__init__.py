"""The test of one column by its normal scores: fit, replicate, and say what was found."""
