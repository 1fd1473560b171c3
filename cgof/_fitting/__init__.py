"""The fit as the tests run it: restarts and checks around the pure objectives."""
