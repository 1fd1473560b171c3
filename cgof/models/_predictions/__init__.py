"""Models that are given a distribution for each row, as a trained network predicts them."""
