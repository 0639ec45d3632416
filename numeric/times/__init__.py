"""Laws of waiting and sojourn times on the matrix road."""
