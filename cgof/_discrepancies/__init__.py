"""Both discrepancies as one thing: the squared norm of a residual in the kernel's space."""
