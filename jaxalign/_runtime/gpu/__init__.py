"""Finding a GPU, and compiling its kernel."""
