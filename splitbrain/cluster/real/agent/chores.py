"""What an agent does on its host beside keeping the node: commands and files."""

import asyncio
import contextlib
import io
import os
import signal
import subprocess
import tarfile
import tempfile

from splitbrain.cluster.real.agent.home import HOME

_COMMAND_TIMEOUT = 900.0


async def run(argv: list[str]) -> tuple[int, bytes]:
    # A file, since a daemon that the command leaves behind would hold a pipe open.
    with tempfile.TemporaryFile(dir=HOME) as output:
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
