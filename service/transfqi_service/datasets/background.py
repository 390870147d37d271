"""Threads for parsing uploads, which give way to recommendations when both want a core."""

import asyncio
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NICENESS = 19
AT_ONCE = 4


def _give_way() -> None:
    # Only Linux keeps a priority for each thread. The threads that polars starts from here inherit it.
    if sys.platform == "linux":
        os.nice(NICENESS)


_threads = ThreadPoolExecutor(AT_ONCE, "upload", _give_way)


async def in_background(
    work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    context = copy_context()
    return await asyncio.wrap_future(_threads.submit(lambda: context.run(work, *args, **kwargs)))
