"""Decides an isolation level exactly: it finds an order, or cases that exclude every order."""
