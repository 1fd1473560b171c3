"""Rows that depend on each other: a process that ties together the rows of another."""
