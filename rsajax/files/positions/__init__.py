"""The centres of particles, from the files of nucleosome callers or from a plain table.

Each known format has a module with `recognises(source)`, which looks for positive signs, and
`read(source)`. A file that none of them recognises is a table. BAM alone is not text.
"""

from rsajax.files.inputs import Readable, as_input
from rsajax.files.messages import require_choice
from rsajax.files.positions import bam, bed, danpos, fibertools, gff, narrowpeak, sense, table
from rsajax.files.positions.record import Options, Positions
from rsajax.files.positions.source import Source

# Most of these are special kinds of BED, so it comes last.
_KNOWN = {
    "fibertools": fibertools,
    "danpos": danpos,
    "gff": gff,
    "narrowpeak": narrowpeak,
    "bed": bed,
}
FORMATS = {**_KNOWN, "table": table}
_BY = (
    ", or all as molecules with --by {flag}, or by={name!r} in Python; --by none pools them quietly"
)


def positions_in(file: Readable, options: Options, *, with_repeats: bool = False) -> Positions:
    """A file's positions, checked, and in order along each chromosome or molecule.

    A spacing of 0 is none, so a position that repeats is kept once. A profile counts every row of
    a file that pools many cells, and asks for them `with_repeats`.
    """
    path = as_input(file)
    if bam.recognises(path):
        require_choice("format", options.format, ("bam", "fibertools"))
        positions = bam.read(path, options)
        if not options.whole and not positions.have_next().any():
            raise path.error("no read holds two nucleosomes")
        return positions
    require_choice("format", options.format, FORMATS)
    source = Source(path, options)
    recognised = (name for name, reader in _KNOWN.items() if reader.recognises(source))
    format = options.format or next(recognised, "table")
    if options.track is not None and source.track is None and format != "gff":
        raise source.error("it has no track lines, so --track does not apply")
    positions = sense.checked(FORMATS[format].read(source), source, with_repeats)
    if source.role("strand", None) is not None and not options.whole:
        positions = positions.noting(
            "centres have no direction, so --strand-column changes nothing"
        )
    if source.by is not None:
        by = (source.header and source.header[source.by]) or str(source.by + 1)
        positions = positions._replace(columns={**positions.columns, "by": by})
    group = (
        None if options.group in (None, "none") else source.column(str(options.group), "--group")
    )
    # The runs of a sequencer, which a row of blocks may name, are all of one sample.
    runs = source.named("run") if "block starts" in positions.columns else []
    pooled = [] if options.by == "none" else source.pooling(_BY, [group, *runs])
    return positions.noting(*pooled)
