"""Independent rows as points, which a kernel's discrepancy compares with the model."""
