"""Which of two fixed models is nearer to held-out data."""
