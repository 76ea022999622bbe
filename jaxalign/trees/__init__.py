"""Likelihoods and histories on a tree, and its splits. The public names are in `phylo`."""
