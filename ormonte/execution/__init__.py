"""Where runs go, and how they come back."""
