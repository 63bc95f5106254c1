"""The interfaces that a system under test fills in."""
