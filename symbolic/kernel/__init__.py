"""The kernel method: zeros in the closed unit disk, and the constants they fix."""
