"""Guide trees, and the distances that they are made from."""
