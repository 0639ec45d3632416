"""The matrix G, and the iterations that find it."""
