"""Fitted statsmodels results as regressions. statsmodels itself is never imported."""
