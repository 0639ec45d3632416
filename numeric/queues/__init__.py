"""The chain and the measures of each queue."""
