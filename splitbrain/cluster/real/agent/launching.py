"""Starts a foreign program's commands as a shell or a container's runtime would."""

import ctypes
import grp
import os
import pwd
import signal
import subprocess
from typing import Any

from splitbrain.cluster.real.agent.frames import ASSIGNMENT

_PR_CAPBSET_DROP = 24


def launch(life: dict[str, Any], channel: int) -> dict[int, str]:
    """`life` has the commands, and what an image or the harness adds to them."""
    environment = life.get("environment", os.environ)
    if "environment" in life:
        user, group, groups, home = account_of(life["user"])
        environment = {"HOME": home, "HOSTNAME": os.uname().nodename, **environment}

    def prepare() -> None:
        # Python ignores SIGPIPE, and a program that inherited that would hide a crash.
        for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
            signal.signal(number, signal.SIG_DFL)
        for capability in life["withheld"]:
            ctypes.CDLL(None).prctl(_PR_CAPBSET_DROP, capability, 0, 0, 0)
        if "environment" in life:
            os.setgroups(groups)
            os.setgid(group)
            os.setuid(user)

    children = {}
    for argv in life["commands"]:
        own = dict(environment)
        while len(argv) > 1 and ASSIGNMENT.match(argv[0]):
            name, _, value = argv.pop(0).partition("=")
            own[name] = value
        child = subprocess.Popen(
            argv, env=own, cwd=life["directory"], process_group=0, preexec_fn=prepare
        )
        # The supervisor waits for it, so this object must never try.
        child.returncode = 0
        children[child.pid] = argv[0]
    return children


def account_of(named: str) -> tuple[int, int, list[int], str]:
    """The user, group, other groups and home of an image's `user[:group]`."""
    user, _, group = (named or "0").partition(":")
    entry = next(
        (each for each in pwd.getpwall() if user in (each.pw_name, str(each.pw_uid))), None
    )
    groups = {each.gr_name: each for each in grp.getgrall()}
    if not (entry or user.isdecimal()) or (group and not (group in groups or group.isdecimal())):
        raise OSError(f"its image has no user {named}")
    name, number, own, home = (
        (entry[0], entry[2], entry[3], entry[5]) if entry else ("", int(user), 0, "/")
    )
    if group:
        return number, groups[group].gr_gid if group in groups else int(group), [], home
    return number, own, [each.gr_gid for each in groups.values() if name in each.gr_mem], home
