"""The families and distributions of other libraries, as models."""
