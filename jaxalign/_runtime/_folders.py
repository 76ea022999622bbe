"""A folder that only this user can change, for files that will be run as code."""

import contextlib
import os
import stat
from pathlib import Path


def _is_own_group(group_id: int) -> bool:
    """Many systems give each user a group of the same name, and let that group write to all the user's files."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(group_id), pwd.getpwuid(os.geteuid())
    except KeyError:
        return False
    return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}


def _others_can_write(status: os.stat_result) -> bool:
    if status.st_mode & stat.S_IWOTH:
        return True
    return bool(status.st_mode & stat.S_IWGRP) and not _is_own_group(status.st_gid)


def open_to_others(folder: Path) -> Path | None:
    """The folder itself, or else one above it, through which another user could put files in it. None if it is safe."""
    if os.name != "posix":
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid() or _others_can_write(status):
        return folder
    for parent in folder.parents:
        status = parent.stat()
        # In a sticky folder, such as /tmp, others can add files but cannot replace ours.
        if _others_can_write(status) and not status.st_mode & stat.S_ISVTX:
            return parent
    return None


def close_to_others(folder: Path) -> None:
    """Then the modes of the files inside do not matter."""
    with contextlib.suppress(OSError):  # the disk is read-only
        folder.chmod(folder.stat().st_mode & stat.S_IRWXU)
