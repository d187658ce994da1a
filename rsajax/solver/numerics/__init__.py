"""Numerical tools that the engines share. Nothing here knows a model or a process."""
