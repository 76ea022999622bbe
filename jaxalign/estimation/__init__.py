"""Maximising an objective, with priors and errors; and SPARTA. The public names are in `fit`."""
