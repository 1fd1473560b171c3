"""The record that a test returns, and that record as text, HTML, plain values and a picture."""
