"""The one error that a user's data can cause."""


class InputError(ValueError):
    """Sequences, trees, files or parameters that cannot be used. The message names the cause and the remedy."""
