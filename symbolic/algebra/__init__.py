"""Exact arithmetic on formulas with symbols."""
