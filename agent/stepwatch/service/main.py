"""The agent as a process: its signals, its supervisor and its web server."""

import signal
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from stepwatch.service.systemd import Notifier
from stepwatch.settings.schema import Settings


class Signals:
    """Notes what was asked, so that it is done between two turns and never in the middle of one."""

    def __init__(self) -> None:
        self.stop = self.reload = False
        self.wake: Callable[[], None] = lambda: None
        for name in ("SIGTERM", "SIGINT", "SIGHUP"):
            if hasattr(signal, name):  # Windows has no SIGHUP
                signal.signal(getattr(signal, name), partial(self._note, name))

    def _note(self, name: str, *_: object) -> None:
        if name == "SIGHUP":
            self.reload = True
        else:
            self.stop = True
        self.wake()


def main(read_settings: Callable[[], Settings]) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reads the settings again."""
    signals, notifier, settings = Signals(), Notifier(), read_settings()
    # Importing ONNX Runtime is most of the start, and a signal that comes meanwhile is not lost.
    from stepwatch.service.loop import Loop, load_models
    from stepwatch.service.store import Store

    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(settings.state))) if settings.state else None
        loop = Loop(settings, load_models(settings), store)
        signals.wake = loop.link.wake
        if settings.http:
            from stepwatch.service.probes import serve_probes

            stack.enter_context(serve_probes(settings.http, loop))
        notifier.ready()
        while not signals.stop:
            loop.turn()
            notifier.alive()
            if signals.reload:
                signals.reload = False
                notifier.reloading()
                loop.reload(read_settings)
                notifier.ready()
        notifier.stopping()
        loop.stop()
