"""Coding DNA: its reading frames, and how a family of genes is recognised and translated."""
