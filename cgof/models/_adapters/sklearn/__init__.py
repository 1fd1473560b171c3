"""Models from the density estimators of scikit-learn."""
