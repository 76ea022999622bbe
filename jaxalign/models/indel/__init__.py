"""The models of insertion and deletion."""
