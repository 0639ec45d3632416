"""Algorithms for finite and structured Markov chains."""
