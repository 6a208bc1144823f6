"""From numba functions to cached machine code, and the types that such functions work on."""
