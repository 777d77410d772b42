"""CUDA kernels, launched through CuPy. They have been compiled and run on a CPU, but never on a GPU."""
