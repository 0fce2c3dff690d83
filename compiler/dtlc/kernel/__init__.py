"""The walk in C, for arms of one size. Where it is not built, NumPy serves."""
