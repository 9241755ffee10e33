"""A disk that loses power: of a folder's files and names, it keeps only what was synced.

`python -m tests.service.power STATE ARGUMENT...` is `stepwatch ARGUMENT...` with its state on such a disk.
"""

import json
import os
import runpy
import shutil
import stat
import sys
import time
from pathlib import Path

SECTOR_BYTES = 512
SLOW_SECONDS = 0.02  # for a sync in a process, so that what does not wait for it gets well ahead


class Disk:
    """What has been synced lies beside the folder, where it outlasts a killed process."""

    def __init__(self, folder):
        self.folder, self._synced = folder, folder.with_name(f"{folder.name}-synced")

    def switch_on(self, patch=setattr, before_sync=lambda: None):
        """From here on `os` syncs to this disk. All that the folder holds now is on it."""
        self.folder.mkdir(exist_ok=True)
        shutil.rmtree(self._synced, ignore_errors=True)
        self._synced.mkdir()
        for path in self.folder.iterdir():
            self._keep(str(path.stat().st_ino), path.read_bytes())
        self._keep_names()

        def sync(descriptor):
            before_sync()
            status = os.fstat(descriptor)
            if stat.S_ISDIR(status.st_mode):
                self._keep_names()
            else:
                self._keep(str(status.st_ino), self._paths()[status.st_ino].read_bytes())

        patch(os, "fsync", sync)
        patch(os, "fdatasync", sync)

    def cut(self, into=None, random=None):
        """Leave what a power cut leaves. With `random`, some sectors that were not synced get through."""
        files, paths = {}, self._paths()
        for name, inode in json.loads((self._synced / "names").read_bytes()).items():
            kept = self._synced / str(inode)
            files[name] = data = bytearray(kept.read_bytes() if kept.exists() else b"")
            if random and inode in paths:
                written = paths[inode].read_bytes()
                data += bytes(max(0, len(written) - len(data)))
                for at in range(0, len(written), SECTOR_BYTES):
                    if random.random() < 0.7:
                        data[at : at + SECTOR_BYTES] = written[at : at + SECTOR_BYTES]
        into = into or self.folder
        shutil.rmtree(into, ignore_errors=True)
        into.mkdir()
        for name, data in files.items():
            (into / name).write_bytes(data)
        return into

    def _paths(self):
        return {path.stat().st_ino: path for path in self.folder.iterdir()}

    def _keep_names(self):
        paths = self._paths()
        self._keep("names", json.dumps({path.name: inode for inode, path in paths.items()}).encode())
        for kept in self._synced.iterdir():
            if kept.name.isdigit() and int(kept.name) not in paths:  # the number may go to another file
                kept.unlink()

    def _keep(self, name, data):
        (draft := self._synced / "draft").write_bytes(data)
        draft.replace(self._synced / name)


if __name__ == "__main__":
    Disk(Path(sys.argv.pop(1))).switch_on(before_sync=lambda: time.sleep(SLOW_SECONDS))
    runpy.run_module("stepwatch", run_name="__main__")
