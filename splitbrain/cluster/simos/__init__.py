"""A simulated operating system, on which unmodified Python programs run. It patches its process."""
