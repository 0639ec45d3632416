"""Formulas as data: the tree, its grammar, and its evaluation as numbers and series."""
