"""The first step of every test: read the data, check it against the model, and prepare both."""
