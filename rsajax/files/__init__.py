"""Users' files in, and our own files out."""

from rsajax.files.results import load

__all__ = ["load"]
