"""Results as terminal tables, plots and an HTML page."""
