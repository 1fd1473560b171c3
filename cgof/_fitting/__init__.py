"""Estimators as the tests run them: on the data first, then in the same way on each replicate."""
