"""A seeded differential test: every precision and both roads, on awkward models."""
