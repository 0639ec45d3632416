"""The formula under test, from its text to its values."""
