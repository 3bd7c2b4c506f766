"""Chance constraints with discrete distributions: p-efficient points, and the methods that search them."""
