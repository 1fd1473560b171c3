"""A result as text, as HTML, as plain values and as a picture."""
