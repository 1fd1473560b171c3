"""Measures join a bound model to a residual: given data sets and θ, they return the geometry.

They take and return host arrays. Only the kernel sums, which are the costly part, run on the
data's device.
"""
