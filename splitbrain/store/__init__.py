"""What runs and suites keep on disk, as plain data. Nothing here imports a system."""
