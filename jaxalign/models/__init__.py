"""From parameters to arrays. The public names are exported by `jaxalign` itself."""
