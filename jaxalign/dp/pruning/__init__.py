"""Felsenstein's pruning over a tree, and the states at its nodes."""
