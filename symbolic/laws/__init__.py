"""The laws that this road returns, and the functions that they name."""
