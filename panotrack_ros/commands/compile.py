"""panotrack compile: fills the cache of machine code, for this processor or for any of its architecture."""

import platform
from argparse import Namespace

from ..core.numeric.kernel_cache import Choice
from ..errors import InputError
from ..io.warm_up import fill_cache, is_cached, warm_up


def run(arguments: Namespace) -> int:
    choice: Choice = "portable" if arguments.portable else "own"
    fill_cache(choice=choice)
    warm_up()  # if a kernel could not be compiled, this shows why
    if not is_cached(choice=choice):
        raise InputError("the compiled code cannot be kept; set NUMBA_CACHE_DIR to a writable folder that lasts")
    where = f"any {platform.machine()} processor" if arguments.portable else "this kind of processor"
    print(f"the tracker is compiled, and will start at once on {where}")
    return 0
