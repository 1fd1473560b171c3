"""After a rejection: which kind of fault explains the data best, in words, and what to try."""
