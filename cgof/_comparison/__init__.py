"""The steps of `compare` beside the tests themselves: choose families, and make AICs comparable."""
