"""Where the installed package keeps the C and C++ library."""

from pathlib import Path
from typing import NamedTuple

from kalpick import _core
from kalpick.records import InputError


class LibraryPaths(NamedTuple):
    """Folders to hand to a compiler or a build system."""

    include: Path
    library: Path
    cmake: Path


def library_paths() -> LibraryPaths:
    """Say where the headers and the library are, for building C or C++ against the installed package.

    Returns
    -------
    LibraryPaths
        ``include`` holds ``kalpick/kalpick.h`` and the C++ headers, ``library`` the static and shared libraries,
        and ``cmake`` the package that ``find_package(kalpick)`` takes as ``kalpick_DIR``.

    Raises
    ------
    InputError
        If the package runs from a checkout, which holds no installed library.
    """
    # Beside the extension and not beside this file, since an editable install keeps the two apart.
    package = Path(_core.__file__).parent
    paths = LibraryPaths(package / "include", package / "lib", package / "lib" / "cmake" / "kalpick")
    if not all(folder.is_dir() for folder in paths):
        raise InputError(f"{package}: a checkout holds no installed library. Install it with pip or `cmake --install`.")
    return paths
