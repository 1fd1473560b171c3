"""What a result keeps of each kind of fit, for its text, its plots and its diagnosis."""
