"""Kept for adapters that import from here, as the first manual told them to."""
