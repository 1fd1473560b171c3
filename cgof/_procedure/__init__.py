"""The steps that all tests share: pose the problem, plan, fit, resample, count, warn."""
