"""Makes the current eventlet fit Ryu 4.34. `ryu_sol.pth` calls this for Ryu's own script too."""

import sys
import warnings
from collections.abc import Callable


def prepare(patch: bool = False) -> None:
    """Import eventlet quietly; with `patch`, also turn the standard library green."""
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    warnings.filterwarnings("ignore", module=r"(dns|eventlet|os_ken|oslo_\w+|ryu)(\.|$)")
    import eventlet

    if patch:
        # Ryu patches threads later, by when some locks exist that cannot be made green.
        eventlet.monkey_patch(all=True, thread="--enable-debugger" not in sys.argv)
    import eventlet.wsgi

    # ryu.app.wsgi imports this name, which eventlet has dropped.
    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", [])


def aside(work: Callable[[], object]) -> None:
    """Start long, pure work in a real thread, so that the green ones carry on."""
    from eventlet import spawn, tpool

    # Every read and write of a socket waits this long to get the interpreter back.
    sys.setswitchinterval(0.0002)
    tpool.set_num_threads(2)
    spawn(tpool.execute, work)
