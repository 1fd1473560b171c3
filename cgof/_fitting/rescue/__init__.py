"""What a fit tries when its start is poor: guesses, restarts and second looks."""
