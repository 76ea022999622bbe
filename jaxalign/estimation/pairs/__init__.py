"""Fitting a model to pairs of sequences."""
