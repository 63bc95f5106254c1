"""etcd, from Debian's package."""
