"""Generated modules on disk, where numba keeps their machine code from one process to the next."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

from . import native

_LOCK = threading.Lock()
# numba notices a change only in the file that it compiled, so this one's text goes into the name.
_SALT = Path(native.__file__).read_bytes()


@cache
def _folder(setting: str | None) -> Path:
    folder = Path(setting) if setting else platformdirs.user_cache_path("randvib", appauthor=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="randvib-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def load(text: str) -> ModuleType:
    """The module with this text, compiled now or found in RANDVIB_CACHE (or the user's cache folder)."""
    content = text.encode("utf-8")
    name = "randvib_kernel_" + hashlib.sha256(_SALT + content).hexdigest()[:24]
    with _LOCK:
        if name in sys.modules:
            return sys.modules[name]
        path = _folder(os.environ.get("RANDVIB_CACHE")) / f"{name}.py"
        if not path.is_file() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                draft.write(content)
            Path(draft.name).replace(path)
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        # numba looks the module up by name when it reads its cache.
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        return module
