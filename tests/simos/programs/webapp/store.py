import json
import os
from pathlib import Path

STATE = Path(os.environ["STATE"])


def perform(steps):
    lists, done = json.loads(STATE.read_text()) if STATE.exists() else {}, []
    for f, key, value in steps:
        if f == "append":
            lists.setdefault(str(key), []).append(value)
        done.append([f, key, value if f == "append" else list(lists.get(str(key), ()))])
    with open(f"{STATE}.new", "w") as file:
        json.dump(lists, file)
        file.flush()
        os.fsync(file)
    os.replace(f"{STATE}.new", STATE)
    if os.environ["SYNC_DIRECTORY"] == "True":
        directory = os.open(STATE.parent, os.O_RDONLY)
        os.fsync(directory)
        os.close(directory)
    return done
