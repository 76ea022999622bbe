"""Choosing the rows that are merged with each other, and placing the rest among them."""
