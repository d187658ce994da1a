"""What a kind of result stores."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rsajax.files.bedgraph import Track


class Contents(NamedTuple):
    """The tables and the figure take time, so they are made only if they are wanted."""

    record: dict[str, Any]  # for result.json
    tables: Callable[[], dict[str, bytes]]  # by file name
    figure: Callable[[], Any] | None
    tracks: Callable[[], list[Track]] = list  # for a genome browser
    prepare: Callable[[], Any] = list  # does the slow part of the tables, which Ctrl-C may stop


def drawn_by(figure: Callable[[Any], Any]) -> Callable[[], Any]:
    """`figure(summaries)`, once it is called. Only then are the plots and matplotlib loaded."""

    def draw() -> Any:
        from rsajax.plots import summaries

        return figure(summaries)

    return draw


def fields_of(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}
