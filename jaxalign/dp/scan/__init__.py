"""The `lax.scan` that defines the recursion, and what is made of it. The kernels are tested against these."""
