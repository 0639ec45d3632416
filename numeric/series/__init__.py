"""Arithmetic on the terms of power series, held as arrays."""
