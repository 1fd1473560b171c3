"""The normal-score test of a regression: its views on the covariates, and its guards."""
