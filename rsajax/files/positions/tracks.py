"""A genome browser's `track` lines, each of which starts a separate set of rows."""

import re
from collections.abc import Iterator

from rsajax.files import text
from rsajax.files.inputs import Input
from rsajax.files.table import lines_of, listing

_TRACK = re.compile(r'"?track(?:\s+"?\w+=|\s*$)')


def is_track_line(line: str) -> bool:
    return line[0] in 't"' and _TRACK.match(line) is not None


def setting(track_line: str, name: str) -> str:
    """The value of `name=value` or `name="a value"`, or "" if the line has none."""
    found = re.search(rf"""\b{name}=(?:"+([^"]*)"|'([^']*)'|([^\s,;]*))""", track_line[:1000])
    return "".join(found.groups("")) if found else ""


def _names(path: Input) -> list[str]:
    """The name of each track that has rows, or else its number. Empty without track lines."""
    found: list[str] = []
    pending: str | None = ""  # rows above the first track line are a track too
    has_tracks = False
    for _, line in lines_of(path):
        if is_track_line(line):
            pending, has_tracks = setting(line, "name"), True
        elif pending is not None and _is_row(line):
            found.append(pending or str(len(found) + 1))
            pending = None
    return found if has_tracks else []


def place(path: Input, wanted: str) -> int | None:
    """The track that the user named, or numbered from 1. None without track lines."""
    known = _names(path)
    if not known:
        return None
    if known.count(wanted) > 1:
        raise path.error(f"several tracks are named {wanted!r}; give a number, as in --track 1")
    if wanted in known:
        return known.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(known):
        return int(wanted) - 1
    raise path.error(f"--track {wanted!r} is none of its tracks, {listing(known)}")


def lines(path: Input, chosen: int | None) -> Iterator[text.Line]:
    """One track, with its track line. If none is `chosen`, the file must hold only one."""
    current, has_rows = 0, False
    for number, line in lines_of(path):
        if is_track_line(line):
            current, has_rows = current + has_rows, False
        elif not has_rows and _is_row(line):
            has_rows = True
            if chosen is None and current:
                known = listing(_names(path))
                raise path.error(f"it holds the tracks {known}; choose one, as in --track 1")
        if chosen is None or current == chosen:
            yield number, line
        elif current > chosen:
            return


def _is_row(line: str) -> bool:
    """Titles and headers have no cell that is a number."""
    return not text.is_comment(line) and re.search(r'(^|[\s,;|"])\d', line) is not None
