"""Derivations for queues in continuous time."""
