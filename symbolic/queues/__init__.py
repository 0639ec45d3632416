"""The derivation of each queue."""
