"""What the adapters for packaged databases share."""
