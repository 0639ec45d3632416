"""The numbers of customers in the FIFO queue."""
