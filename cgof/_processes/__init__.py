"""How a whole data set is fitted and drawn."""
