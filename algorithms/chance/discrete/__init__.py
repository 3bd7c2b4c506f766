"""Discrete distributions, and the methods that search their p-efficient points."""
