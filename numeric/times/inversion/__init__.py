"""Laplace inversion by a Fourier series along a vertical line, with a smooth filter."""
