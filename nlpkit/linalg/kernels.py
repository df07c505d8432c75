"""Array kernels."""

#: Whether the compiled kernels are in use, and not their NumPy twins.
IS_COMPILED = False
