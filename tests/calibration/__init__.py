"""Long seeded runs that measure level and power: `nox -s calibration`."""
