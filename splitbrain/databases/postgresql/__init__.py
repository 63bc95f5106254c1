"""PostgreSQL, from Debian's package."""
