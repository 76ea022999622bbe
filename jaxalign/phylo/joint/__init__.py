"""Several genes on one tree."""
