"""The one way that studies, tables and imported decks are read."""
