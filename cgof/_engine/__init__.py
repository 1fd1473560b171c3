"""The protocols of a test's parts, the one driver, and the p-values."""
