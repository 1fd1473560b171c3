"""The paper's method: views of the KSD or the MMD, with any of the three bootstraps."""
