"""Alphabets, sequences, alignments and trees. The public names are exported by `jaxalign` itself."""
