"""Carries out steps on the files under a root, and notes how each ended and what some files then show."""

import errno
import os
import re


def replay(root, steps, watched, settle=None):
    """A step is ("write", path, text), ("mkdir", path) or ("rmdir", path). The file `settle` is then rewritten."""
    outcomes = []
    for step in steps:
        ending = _carry_out(root, *step)
        if settle:
            _carry_out(root, "write", settle, _shown(f"{root}/{settle}"))
        outcomes.append({"ending": ending, **{path: _shown(f"{root}/{path}") for path in watched}})
    return outcomes


def _carry_out(root, action, path, text=None):
    path = f"{root}/{path}"
    try:
        if action == "write":
            with open(path, "wb", buffering=0) as file:
                file.write(text.encode())
        else:
            getattr(os, action)(path)
    except OSError as error:
        return errno.errorcode[error.errno]
    return "done"


def _shown(path):
    """Without padding, and with the lines in order and a span of CPUs spelt out."""
    if not os.path.exists(path):
        return None
    with open(path) as file:
        text = "\n".join(sorted(re.sub(r"= *0*(?=\w)", "=", line.strip()) for line in file))
    if path.endswith("cpus_list"):
        return re.sub(r"(\d+)-(\d+)", lambda span: ",".join(map(str, range(int(span[1]), int(span[2]) + 1))), text)
    return text
