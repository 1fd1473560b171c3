"""A result or a comparison in words: plain text, and HTML for notebooks."""
