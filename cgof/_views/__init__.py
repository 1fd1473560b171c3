"""The statistics, each of which measures one kind of misfit."""
