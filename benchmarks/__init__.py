"""Ormonte beside its peers and its floors: ``python -m benchmarks --help``."""
