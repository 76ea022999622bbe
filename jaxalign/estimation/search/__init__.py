"""The searches for a maximum."""
