"""A disk that can lose power: ext4 on a loop device, so that the kernel decides what is lost.

The device clears itself once nothing holds it, and its mounts are in the agent's own namespace. So
however the agent ends, neither stays behind.
"""

import ctypes
import errno
import fcntl
import os
import shutil
import stat
import struct
import subprocess

from splitbrain.cluster.real.agent.home import HOME, own_program

_SIZE = 16 << 30
_LOOP_SET_FD, _LOOP_SET_STATUS64, _LOOP_GET_STATUS64 = 0x4C00, 0x4C04, 0x4C05
_LOOP_CTL_GET_FREE, _LO_FLAGS_AUTOCLEAR = 0x4C82, 4
# struct loop_info64: the backing file's device and inode, and the flags.
_LOOP_INFO = struct.Struct("<QQ36xI176x")
_EXT4_IOC_SHUTDOWN, _WITHOUT_FLUSHING = 0x8004587D, struct.pack("<I", 2)
_MS_BIND, _MS_REC, _MS_SLAVE, _CLONE_NEWNS = 1 << 12, 1 << 14, 1 << 19, 0x20000
# Nothing is saved as a favour: no commit on a timer, and no flush when a file is replaced. The
# backing file's cache is the platter, so flushing that would only cost time.
_OPTIONS = "commit=3600,noauto_da_alloc,barrier=0,noinit_itable"
_LIBC = ctypes.CDLL(None, use_errno=True)


def isolate_mounts() -> None:
    """On a machine of the user's, keep our mounts out of everybody else's sight."""
    _checked("unshare", _LIBC.unshare(_CLONE_NEWNS))
    _mount("none", "/", None, _MS_REC | _MS_SLAVE)


class Disk:
    def __init__(self, paths: list[str]) -> None:
        """What the directories at `paths` hold is moved onto it."""
        self._paths, self._root = paths, os.path.join(HOME, "disk")
        self._directory = os.getcwd()
        self._image, self._mounted = os.path.join(HOME, "disk.img"), list[str]()
        with open(self._image, "xb") as image:
            image.truncate(_SIZE)
        settings = "lazy_itable_init=1,lazy_journal_init=1,nodiscard"
        layout = ["-t", "ext4", "-b", "4096", "-N", "262144", "-J", "size=64", "-E", settings]
        made = subprocess.run(
            [*own_program("sbin/mke2fs"), "-qF", *layout, self._image], capture_output=True
        )
        if made.returncode != 0:
            raise OSError(f"mke2fs failed: {made.stderr.decode(errors='replace')}")
        self._device, self._loop = _attach(self._image)
        os.mkdir(self._root, 0o700)
        _mount(self._device, self._root, "ext4", 0, _OPTIONS)
        self._mounted.append(self._root)
        for number, path in enumerate(paths):
            _copy_tree(path, f"{self._root}/{number}")
        self._bind()

    def sync(self) -> None:
        root = os.open(self._root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            _checked("syncfs", _LIBC.syncfs(root))
        finally:
            os.close(root)

    def lose_power(self) -> None:
        """No process may have a file on it open."""
        root = os.open(self._root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            shut_down(root, self._loop, self._image)
        finally:
            os.close(root)
        self.unmount()
        _mount(self._device, self._root, "ext4", 0, _OPTIONS)
        self._mounted.append(self._root)
        self._bind()

    def unmount(self) -> None:
        # The working directory may be on it.
        os.chdir(HOME)
        while self._mounted:
            _checked(f"unmounting {self._mounted[-1]}", _LIBC.umount(self._mounted[-1].encode()))
            self._mounted.pop()

    def _bind(self) -> None:
        for number, path in enumerate(self._paths):
            _mount(f"{self._root}/{number}", path, None, _MS_BIND)
            self._mounted.append(path)
        os.chdir(self._directory)


def shut_down(directory: int, loop: int, image: str) -> None:
    """On any other file system this would stop the machine's own, so first make sure."""
    device, backing = os.fstat(loop), os.stat(image)
    if not stat.S_ISBLK(device.st_mode) or os.fstat(directory).st_dev != device.st_rdev:
        raise OSError("refused to shut down a file system that is not on this run's loop device")
    status = fcntl.ioctl(loop, _LOOP_GET_STATUS64, bytes(_LOOP_INFO.size))
    if _LOOP_INFO.unpack(status)[:2] != (backing.st_dev, backing.st_ino):
        raise OSError("refused to shut down a loop device that is not backed by this run's file")
    fcntl.ioctl(directory, _EXT4_IOC_SHUTDOWN, _WITHOUT_FLUSHING)


def _attach(image: str) -> tuple[str, int]:
    control = _open_device("/dev/loop-control", stat.S_IFCHR, os.makedev(10, 237))
    with open(image, "r+b") as backing, os.fdopen(control, "rb"):
        for _ in range(100):
            number = fcntl.ioctl(control, _LOOP_CTL_GET_FREE)
            with open(f"/sys/block/loop{number}/dev") as file:
                major, minor = map(int, file.read().split(":"))
            loop = _open_device(f"/dev/loop{number}", stat.S_IFBLK, os.makedev(major, minor))
            try:
                fcntl.ioctl(loop, _LOOP_SET_FD, backing.fileno())
            except OSError as error:
                os.close(loop)
                if error.errno != errno.EBUSY:  # another run took it first
                    raise
            else:
                fcntl.ioctl(loop, _LOOP_SET_STATUS64, _LOOP_INFO.pack(0, 0, _LO_FLAGS_AUTOCLEAR))
                return f"/dev/loop{number}", loop
    raise OSError("no loop device is free")


def _open_device(path: str, kind: int, number: int) -> int:
    if not os.path.exists(path):  # as in a container
        os.mknod(path, kind | 0o600, number)
    return os.open(path, os.O_RDWR)


def _copy_tree(source: str, target: str) -> None:
    shutil.copytree(source, target, symlinks=True)
    inside = (
        os.path.join(at, name) for at, dirs, files in os.walk(source) for name in dirs + files
    )
    for path in (source, *inside):
        owner = os.lstat(path)
        os.lchown(os.path.join(target, os.path.relpath(path, source)), owner.st_uid, owner.st_gid)


def _mount(source: str, target: str, kind: str | None, flags: int, options: str = "") -> None:
    words = [word and word.encode() for word in (source, target, kind)]
    _checked(f"mounting {target}", _LIBC.mount(*words, ctypes.c_ulong(flags), options.encode()))


def _checked(what: str, status: int) -> None:
    if status != 0:
        raise OSError(f"{what} failed: {os.strerror(ctypes.get_errno())}")
