"""Redis with Sentinel, from Debian's package."""
