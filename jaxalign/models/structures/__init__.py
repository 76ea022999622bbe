"""Models whose sites fall into classes, and the trained ones among them."""
