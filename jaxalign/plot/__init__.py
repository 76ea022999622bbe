"""Pictures, as matplotlib figures. They need the `plot` extra."""

from jaxalign.plot._band import band
from jaxalign.plot._classes import classes
from jaxalign.plot._family import family
from jaxalign.plot._posteriors import posteriors
from jaxalign.plot._statistics import p_values, statistics

__all__ = ["band", "classes", "family", "p_values", "posteriors", "statistics"]
