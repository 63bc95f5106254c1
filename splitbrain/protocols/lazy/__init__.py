"""Lazy replication (Ladin, Liskov, Shrira and Ghemawat, 1991). See docs/systems/lazy.md."""
