"""Simulation from the rules of each model. It shares no code with either road."""
