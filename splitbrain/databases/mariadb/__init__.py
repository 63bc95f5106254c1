"""MariaDB, from Debian's package."""
