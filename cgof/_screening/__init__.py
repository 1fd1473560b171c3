"""Many columns against one family."""
