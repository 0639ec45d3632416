"""Nonnegative sequences, combined without subtraction."""
