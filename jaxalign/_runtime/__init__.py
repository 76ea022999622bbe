"""Loading the kernel, compiling, caching, threads, devices and messages."""
