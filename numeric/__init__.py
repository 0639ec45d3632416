"""The matrix road: structured Markov chains, in float64 or multiprecision."""
