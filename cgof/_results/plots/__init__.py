"""A result or a comparison as a picture."""
