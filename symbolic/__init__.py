"""The transform road: generating functions, zeros in the disk and closed forms."""
