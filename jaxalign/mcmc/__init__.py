"""The Markov chain on trees and histories, its moves and its diagnostics. The public names are in `phylo`."""
