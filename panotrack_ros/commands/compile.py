"""panotrack compile"""

from argparse import Namespace

from ..errors import InputError
from ..io.warm_up import fill_cache, warm_up


def run(_: Namespace) -> int:
    warm_up()
    if not fill_cache():
        raise InputError("the compiled code cannot be kept; set NUMBA_CACHE_DIR to a writable folder that lasts")
    print("the tracker is compiled, and will start at once on this kind of processor")
    return 0
