"""Calls that only POSIX systems have, each with a portable fallback."""
