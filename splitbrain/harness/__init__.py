"""One run, from the request to the stored result."""
