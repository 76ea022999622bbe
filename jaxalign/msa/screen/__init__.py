"""Finding what a family's sequences owe to the way in which they were observed, and not to evolution."""
