"""Viewstamped Replication with two-phase commit, after Oki's thesis of 1988."""
