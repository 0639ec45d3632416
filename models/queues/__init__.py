"""Queues and chains, as validated data."""
