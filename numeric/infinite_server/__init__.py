"""The queue with infinitely many servers."""
