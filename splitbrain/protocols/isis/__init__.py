"""Process groups and their broadcasts (Birman and Joseph, 1987). See docs/systems/isis.md."""
