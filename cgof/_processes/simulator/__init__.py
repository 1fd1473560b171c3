"""A model that is known only by its draws, fitted by matching their mean features."""
