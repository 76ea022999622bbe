"""The files that jaxalign writes for itself to read. Each format has a version."""
