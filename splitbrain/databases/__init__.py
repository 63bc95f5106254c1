"""Adapters for packaged databases, each written to the public names."""
