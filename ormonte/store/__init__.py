"""The results folder: campaigns and results in one SQLite file."""
