"""Append-only logs, in the operations of Jepsen's Kafka test."""
