"""The commands that `host.run` has in the simulator. This runs as a process of the node."""

import os
import shutil
import sys
from pathlib import Path

# Each command, and the flags that it knows.
FLAGS = {
    **dict.fromkeys(("true", "false", "echo", "pwd", "hostname", "sync", "cat", "touch"), ""),
    "mkdir": "p",
    "rmdir": "",
    "rm": "rRf",
    "cp": "rRafp",
    "mv": "f",
    "ln": "sf",
    "ls": "1",
    "chmod": "R",
    "chown": "R",
    "test": "efd",
}


def _on_one(command: str, flags: str, path: Path) -> None:
    if command == "mkdir":
        path.mkdir(parents="p" in flags, exist_ok="p" in flags)
    elif command == "rmdir":
        path.rmdir()
    elif command == "rm" and "r" in flags and path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif command == "rm":
        path.unlink(missing_ok="f" in flags)
    elif command == "touch":
        path.touch()
    elif command == "cat":
        sys.stdout.buffer.write(path.read_bytes())
    elif command == "ls":
        names = [str(path)] if path.is_file() else os.listdir(path)
        sys.stdout.writelines(f"{name}\n" for name in names if not name.startswith("."))


def _to_target(command: str, flags: str, source: Path, target: Path) -> None:
    if target.is_dir():
        target /= source.name
    if command == "mv":
        source.replace(target)
    elif command == "ln":
        if "f" in flags:
            target.unlink(missing_ok=True)
        (os.symlink if "s" in flags else os.link)(source, target)
    elif source.is_dir() and set(flags) & set("ra"):
        shutil.copytree(source, target, dirs_exist_ok=True)
    else:
        shutil.copy(source, target)


def main(command: str, *words: str) -> int:
    flags = "".join(word[1:] for word in words if word.startswith("-")).lower()
    paths = [Path(word) for word in words if not word.startswith("-")]
    if command in ("echo", "pwd", "hostname"):
        print({"echo": " ".join(words), "pwd": os.getcwd(), "hostname": os.uname()[1]}[command])
    elif command == "sync":
        os.sync()
    elif command == "test":
        return not {"f": Path.is_file, "d": Path.is_dir}.get(flags, Path.exists)(paths[0])
    elif command == "chmod":
        mode = str(paths[0])
        for top in paths[1:]:
            for path in [top, *(top.rglob("*") if flags else ())]:
                path.chmod(int(mode, 8) if mode.isdigit() else path.stat().st_mode | 0o111)
    elif command in ("cp", "mv", "ln"):
        for source in paths[:-1]:
            _to_target(command, flags, source, paths[-1])
    else:
        for path in paths or [Path()] * (command == "ls"):
            _on_one(command, flags, path)
    return command == "false"


if __name__ == "__main__":
    try:
        sys.exit(int(main(*sys.argv[1:])))
    except OSError as error:
        sys.exit(f"{sys.argv[1]}: {error}")
