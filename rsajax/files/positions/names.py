"""What columns are usually called, as patterns for a name without its case and punctuation."""

POSITION = (
    r"pos(itions?)?|dyads?(pos(ition)?)?|(nucleosome)?cent(re|er)s?"
    r"|mid(point)?|(abs)?summit|smtpos|x|coord(inate)?"
)
START, END = r"(chrom)?start", r"(chrom)?(end|stop)"
CHROMOSOME = r"chr(om(osome)?)?|contig|scaffold|seq(name|id)s?"
MOLECULE = r"(molecule|read|fib(er|re))(name|id)?|queryname|qname|ring"
# These may tell separate experiments apart, or only sort the particles of one into classes.
SAMPLE = r"replica(te)?|rep|group|(sample|cell|run)(name|id)?|condition|strain|frame|snapshot"
SIZE = r"(footprint|nuc(leosome)?)?(size|width)(bp)?|(footprint|nuc(leosome)?)len(gth)?(bp)?"
MOLECULE_LENGTH = r"(molecule|read|fib(er|re)|query)(len(gth)?|size)(bp)?"
LENGTH = r"len(gth)?(bp)?"  # of a footprint or of its molecule
BLOCK_SIZES, BLOCK_STARTS = r"blocksizes|nuclengths", r"blockstarts|nucstarts"
