"""What an agent does on its host beside keeping the node: commands and files."""

import asyncio
import contextlib
import io
import os
import signal
import subprocess
import tarfile
import tempfile

_COMMAND_TIMEOUT = 900.0


async def run(argv: list[str]) -> tuple[int, bytes]:
    # A file, since a daemon that the command leaves behind would hold a pipe open.
    with tempfile.TemporaryFile(dir=".") as output:
        try:
            process = await asyncio.create_subprocess_exec(
                *argv,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except OSError as error:
            return 127, f"{argv[0]}: {error.strerror}".encode()
        try:
            status = await asyncio.wait_for(process.wait(), _COMMAND_TIMEOUT)
        except TimeoutError:
            raise OSError(f"{argv[0]} did not end within {_COMMAND_TIMEOUT:g} s") from None
        finally:
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        output.seek(0)
        return status, output.read()


def unpack(tar: bytes) -> None:
    """Each file is replaced in one step, so that a reader never sees half of it."""
    with tarfile.open(fileobj=io.BytesIO(tar)) as files:
        for entry in files:
            content = files.extractfile(entry)
            assert content is not None
            folder = os.path.dirname(entry.name) or "."
            os.makedirs(folder, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
                draft.write(content.read())
            os.chmod(draft.name, entry.mode)
            os.replace(draft.name, entry.name)


def tail(path: str, size: int) -> bytes:
    try:
        with open(path, "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - size))
            return file.read(size)
    except OSError:
        return b""


def damage(how: str, share: float) -> bool:
    paths = sorted(os.path.join(at, name) for at, _, names in os.walk("data") for name in names)
    paths = [p for p in paths if os.path.isfile(p) and not os.path.islink(p) and os.path.getsize(p)]
    if paths and how == "lose":
        for path in paths:
            os.remove(path)
    elif paths:
        which, where = divmod(share * len(paths), 1)
        with open(paths[int(which)], "r+b") as file:
            byte, bit = divmod(int(where * file.seek(0, os.SEEK_END) * 8), 8)
            file.seek(byte)
            old = file.read(1)[0]
            file.seek(byte)
            file.write(bytes([old ^ (1 << bit)]))
    return bool(paths)
