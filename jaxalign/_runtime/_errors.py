"""The errors that are no fault of the code."""


class InputError(ValueError):
    """Sequences, trees, files or parameters that cannot be used. The message names the cause and the remedy."""


class ClusterError(RuntimeError):
    """Another process of the cluster has failed or cannot be reached."""
