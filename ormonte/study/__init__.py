"""The Y-vector, the study file and its checks."""
