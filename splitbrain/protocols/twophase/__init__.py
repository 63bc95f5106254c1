"""A sharded store with two-phase commit and three kinds of concurrency control."""
