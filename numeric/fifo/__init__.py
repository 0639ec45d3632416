"""The FIFO queue with several classes, batches and interruptions."""
