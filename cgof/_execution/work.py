"""Count the work before starting it. The unit is one kernel value, or a few nanoseconds."""

from cgof._execution.warn import warn

LONG = 1e11
"""Some minutes on a laptop."""
LIMIT = 1e14
"""Days."""


def check_work(operations: float, what: str, remedy: str) -> None:
    """Refuse work that nobody could wait for, and warn at once of work that is long."""
    if operations > LIMIT:
        raise ValueError(
            f"{what} needs about {operations:.0e} operations, which would take days. The limit is "
            f"{LIMIT:.0e}. {remedy}"
        )
    if operations > LONG:
        needs = f"{what} needs about {operations:.0e} operations"
        warn((f"This is a long job. {needs}, which may take from minutes to hours. {remedy}",))
