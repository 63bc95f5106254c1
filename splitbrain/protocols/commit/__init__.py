"""The commit, termination and recovery protocols of Skeen (1982)."""
