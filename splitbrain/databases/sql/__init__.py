"""What the adapters for SQL servers share."""
