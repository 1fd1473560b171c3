"""From a `Model` to a `PreparedModel`: try the user's functions, batch them, derive the rest."""
