"""Series as processes: the model is of the whole data set."""
