"""The verbs: from a model and sequences to a result. The public names are exported by `jaxalign` itself."""
