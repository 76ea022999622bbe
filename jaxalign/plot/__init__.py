"""Pictures, as matplotlib figures. They need the `plot` extra."""

from jaxalign.plot._band import band
from jaxalign.plot._posteriors import posteriors

__all__ = ["band", "posteriors"]
