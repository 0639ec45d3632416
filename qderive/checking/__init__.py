"""Checking a formula against a model, or for being a PGF at all."""
