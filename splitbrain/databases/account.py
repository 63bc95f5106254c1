"""The user and the password of a server, on a machine that may be somebody's own."""

import hmac
import secrets

from splitbrain import Host, as_user

# Not the package's own user, who may also own the data of a real service on that machine.
AS_NOBODY = as_user("nobody")
_SECRET = secrets.token_bytes(32)


def password(host: Host) -> str:
    """The same on every host of a run. It travels in files, since errors quote commands."""
    return hmac.new(_SECRET, host.run_id.encode(), "sha256").hexdigest()[:32]


def hand_over_data(host: Host) -> None:
    host.run("sh", "-c", "chmod 700 data && chown -R nobody:nogroup data")
