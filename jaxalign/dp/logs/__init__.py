"""Lattices in logarithms, for scores that are too large to multiply and for the posteriors' derivative."""
