"""Merging the sequences of a core into one alignment."""
