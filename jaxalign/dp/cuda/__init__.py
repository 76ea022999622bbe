"""The tasks that the kernel for GPUs, in native/cuda, computes."""
