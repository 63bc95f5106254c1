"""The user and the password of a server, on a machine that may be somebody's own."""

import hmac
import secrets

from splitbrain import Host

# Not the package's own user, who may also own the data of a real service on that machine.
# libfaketime makes a semaphore, named after the first process that loads it, which only that
# user may open. So the server loads it afresh, in a new process, after the change of user.
_DROP_ROOT = (
    "env -u LD_PRELOAD -u FAKETIME_SHARED setpriv --reuid=nobody --regid=nogroup --clear-groups"
    ' env LD_PRELOAD="$LD_PRELOAD" "$@"; exit $?'
)
AS_NOBODY = ("sh", "-c", _DROP_ROOT, "sh")
_SECRET = secrets.token_bytes(32)


def password(host: Host) -> str:
    """The same on every host of a run. It travels in files, since errors quote commands."""
    return hmac.new(_SECRET, host.run_id.encode(), "sha256").hexdigest()[:32]


def hand_over_data(host: Host) -> None:
    host.run("sh", "-c", "chmod 700 data && chown -R nobody:nogroup data")
