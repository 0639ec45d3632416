"""Probability laws on counts and on times."""
