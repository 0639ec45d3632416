"""The queues in discrete time."""
