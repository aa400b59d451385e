"""A small FUSE server, so that a fake kernel file can refuse a write with the kernel's own error number."""

import ctypes
import errno
import os
import select
import stat
import struct
import threading
from contextlib import suppress

LOOKUP, FORGET, GETATTR, SETATTR, MKDIR, RMDIR, OPEN, READ, WRITE, RELEASE = 1, 2, 3, 4, 9, 11, 14, 15, 16, 18
INIT, OPENDIR, READDIR, RELEASEDIR, INTERRUPT, BATCH_FORGET = 26, 27, 28, 29, 36, 42
DIRECT_IO = 1
MNT_DETACH = 2
REQUEST = struct.Struct("=IIQQIIII")

libc = ctypes.CDLL(None, use_errno=True)


class File:
    """`content` is a text or a function that gives one. `write` takes the text of one write, and may raise OSError."""

    def __init__(self, content, write=None):
        self.read = content if callable(content) else lambda: f"{content}\n"
        self.write = write


class Folder(dict):
    def mkdir(self, name):
        raise OSError(errno.EPERM, "")

    def rmdir(self, name):
        raise OSError(errno.EPERM, "")

    def put(self, path, node):
        """Add a File, a Folder or a constant text, and the folders that lead to it."""
        *parents, name = path.split("/")
        folder = self
        for parent in parents:
            folder = folder.setdefault(parent, Folder())
        folder[name] = node if isinstance(node, File | Folder) else File(node)


class Mount:
    """Serves `root` at `path` from a thread. `changes` lists every write, mkdir and rmdir that was tried."""

    def __init__(self, root, path):
        self.root, self.path = root, path
        self.changes = []
        self._paths, self._numbers = [None, ()], {(): 1}
        self._stopping = False
        self._device = os.open("/dev/fuse", os.O_RDWR | os.O_NONBLOCK)
        options = f"fd={self._device},rootmode=40000,user_id=0,group_id=0,allow_other,default_permissions"
        if libc.mount(b"genprof-test", bytes(path), b"fuse", 0, options.encode()):
            os.close(self._device)
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._stopping = True
        libc.umount2(bytes(self.path), MNT_DETACH)
        self._thread.join()
        os.close(self._device)

    def _serve(self):
        while not self._stopping:
            select.select([self._device], [], [], 0.2)
            try:
                request = os.read(self._device, 1 << 17)
            except OSError:
                continue
            _, operation, unique, number, *_ = REQUEST.unpack_from(request)
            if operation in (FORGET, BATCH_FORGET, INTERRUPT):
                continue
            try:
                error, answer = 0, self._answer(operation, self._paths[number], request[REQUEST.size :])
            except OSError as refusal:
                error, answer = refusal.errno, b""
            except ValueError:
                error, answer = errno.EINVAL, b""
            with suppress(OSError):
                os.write(self._device, struct.pack("=IiQ", 16 + len(answer), -error, unique) + answer)

    def _answer(self, operation, path, body):
        if operation == INIT:
            return struct.pack("=IIIIHHI", 7, 22, 0, 0, 0, 0, 1 << 16)
        if operation in (RELEASE, RELEASEDIR):
            return b""
        if operation == LOOKUP:
            return self._entry((*path, body.rstrip(b"\0").decode()))
        if operation in (GETATTR, SETATTR):
            return bytes(16) + self._attributes(path)
        if operation in (OPEN, OPENDIR):
            return struct.pack("=QII", 0, DIRECT_IO if operation == OPEN else 0, 0)
        if operation in (READ, READDIR):
            _, offset, size = struct.unpack_from("=QQI", body)
            if operation == READDIR:
                return self._listing(path, offset, size)
            return self._node(path).read().encode()[offset : offset + size]
        if operation in (WRITE, MKDIR, RMDIR):
            return self._change(operation, path, body)
        raise OSError(errno.ENOSYS, "")

    def _change(self, operation, path, body):
        node = self._node(path)
        if operation == WRITE:
            text = body[40:].decode()
            self.changes.append(("/".join(path), text))
            if node.write is None:
                raise OSError(errno.EACCES, "")
            node.write(text)
            return struct.pack("=II", len(body) - 40, 0)
        name = body[8 if operation == MKDIR else 0 :].rstrip(b"\0").decode()
        self.changes.append(("/".join((*path, name)), "mkdir" if operation == MKDIR else "rmdir"))
        if operation == RMDIR:
            node.rmdir(name)
            return b""
        node.mkdir(name)
        return self._entry((*path, name))

    def _node(self, path):
        node = self.root
        for name in path:
            if name not in node:
                raise OSError(errno.ENOENT, "")
            node = node[name]
        return node

    def _number(self, path):
        if path not in self._numbers:
            self._numbers[path] = len(self._paths)
            self._paths.append(path)
        return self._numbers[path]

    def _entry(self, path):
        return struct.pack("=Q", self._number(path)) + bytes(32) + self._attributes(path)

    def _attributes(self, path):
        node = self._node(path)
        mode = stat.S_IFDIR | 0o755 if isinstance(node, Folder) else stat.S_IFREG | (0o644 if node.write else 0o444)
        return struct.pack("=6Q10I", self._number(path), 0, 0, 0, 0, 0, 0, 0, 0, mode, 1, 0, 0, 0, 4096, 0)

    def _listing(self, path, offset, size):
        listing = b""
        for place, name in list(enumerate(self._node(path), 1))[offset:]:
            row = struct.pack("=QQII", self._number((*path, name)), place, len(name.encode()), 0) + name.encode()
            row += bytes(-len(row) % 8)
            if len(listing + row) > size:
                break
            listing += row
        return listing
