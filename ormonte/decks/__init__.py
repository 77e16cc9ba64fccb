"""What a program reads and what it prints."""
