"""The models of substitution."""
