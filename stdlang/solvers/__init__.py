"""Integrators, linear algebra and Newton's method in numba. They know kernels, not specs.

Each is compiled once for all models: a kernel is a C function `(t, y, p, w, out)`, called by its address.
Only `records` and `entry` may be imported at the top of a module outside this package; the rest import numba.
"""
