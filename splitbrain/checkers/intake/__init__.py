"""What stands between a history as it was written and the checkers, which expect a tidy one."""
