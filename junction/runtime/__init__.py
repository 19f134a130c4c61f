"""The process and its machine: checks of input, limits of size, progress bars, threads,
compiled kernels, optional packages and atomic writes.
"""
