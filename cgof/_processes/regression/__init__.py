"""A response whose parameters follow its covariates."""
