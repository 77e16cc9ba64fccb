"""From one working deck to a proven study: what `ormonte wrap` does."""
