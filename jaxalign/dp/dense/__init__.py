"""The lattices that have no states: those of chops, and those that count their columns."""
