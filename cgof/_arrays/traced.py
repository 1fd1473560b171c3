"""The backend for code that `torch.compile` traces. Only such code imports this module.

The tracer cannot follow the search for a plug-in, but it runs an import as it stands.
"""

from importlib.metadata import entry_points

TRACED = entry_points(group="cgof.backends")["torch"].load().traced
