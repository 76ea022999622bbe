"""Pictures, as matplotlib figures. They need the `plot` extra."""

from jaxalign.plot._posteriors import posteriors

__all__ = ["posteriors"]
