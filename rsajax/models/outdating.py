"""A result holds numbers from the user's class as it was. This keeps later ones from joining them.

A result is a frozen dataclass with a `process`. Built-in models never change.
"""

from typing import Any

from rsajax._compiling.revisions import revisions_in


def note_revision(result: Any) -> None:
    object.__setattr__(result, "_revisions", revisions_in(result.process))


def is_outdated(result: Any) -> bool:
    """False also for a result that an earlier release pickled, which has no such note."""
    noted = getattr(result, "_revisions", None)
    return bool(noted) and noted != revisions_in(result.process)


def require_current(result: Any) -> None:
    if is_outdated(result):
        raise ValueError(
            f"{type(result.process.model).__name__} no longer computes what it did when this "
            "result was made: its code has changed, or a global, helper or table that it reads. "
            "Undo that change, or compute the result again"
        )
