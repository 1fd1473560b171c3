"""The binding of a user's functions, in any array library, to the `Family` contract."""
