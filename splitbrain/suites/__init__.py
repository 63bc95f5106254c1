"""Tests by the hundred: nightly matrices, the pytest plugin and Hypothesis strategies."""
