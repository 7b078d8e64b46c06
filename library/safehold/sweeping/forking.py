"""Whether a sweep may fork its helpers, which then start at once and inherit its imports."""

import multiprocessing
import os
import sys
import threading


def may_fork() -> bool:
    """A lock that another thread holds, as in a notebook, would stay locked in the child."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return is_alone and sys.platform == "linux" and hasattr(os, "fork")
