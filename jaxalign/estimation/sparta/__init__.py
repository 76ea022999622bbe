"""Indel parameters from the gaps of an alignment, by simulation."""
