"""What a queue is: numbers, formulas, laws, arrivals, queues and the shape of results."""
