"""Trees, and alignments of more than two sequences."""
