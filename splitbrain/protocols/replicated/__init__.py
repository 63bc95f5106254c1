"""Registers under passive and active replication, on view-synchronous groups."""
