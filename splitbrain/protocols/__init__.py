"""The built-in protocols, each written to the public Node API."""
