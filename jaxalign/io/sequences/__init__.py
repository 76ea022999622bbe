"""The readers and writers of sequences and alignments."""
