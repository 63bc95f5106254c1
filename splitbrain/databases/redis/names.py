"""Where the servers and their clients meet. Debian's own services hold 6379 and 26379."""

SERVER_PORT, SENTINEL_PORT = 27379, 27380
GROUP = "splitbrain"
