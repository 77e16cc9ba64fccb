"""Designs on the unit cube, and the pairing of columns to rank correlations."""
