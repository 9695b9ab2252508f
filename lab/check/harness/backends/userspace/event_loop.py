"""This module has the thread that moves frames between the routers' sockets and the network."""

import select
import selectors
import socket
import threading
from collections.abc import Callable

_POLL_MILLISECONDS = 200
"""The thread checks this often whether the loop has been closed."""


class EpollLoop:
    """An EpollLoop watches sockets on a thread, and calls a function when one can be read.

    The functions run with `lock` held. Any other code that touches frames must hold it too.
    """

    def __init__(self) -> None:
        self.lock = threading.Condition()
        """This condition is notified each time that `run_once` has run."""
        self._selector = selectors.EpollSelector()
        self._closed = False
        threading.Thread(target=self._run, daemon=True).start()

    def watch(self, sock: socket.socket, on_ready: Callable[[], None]) -> None:
        """Call `on_ready` whenever the socket has something to read."""
        sock.setblocking(False)
        with self.lock:
            self._selector.register(sock, selectors.EVENT_READ, on_ready)

    def close_socket(self, sock: socket.socket) -> None:
        """Stop watching a socket, and close it. Do nothing if it is closed already."""
        with self.lock:
            if sock.fileno() >= 0:
                self._selector.unregister(sock)
                sock.close()

    def run_once(self) -> None:
        """Handle the sockets that are ready now. Any thread may call this."""
        with self.lock:
            # Several sockets may share a function, which is then called only once.
            for on_ready in dict.fromkeys(key.data for key, _ in self._selector.select(0)):
                on_ready()
            self.lock.notify_all()

    def wait(self, seconds: float) -> None:
        """Wait until frames have moved, for at most `seconds`. The caller must hold the lock."""
        self.lock.wait(seconds)

    def close(self) -> None:
        self._closed = True

    def _run(self) -> None:
        # The thread waits without the lock, on the epoll descriptor, which is readable whenever
        # one of the watched sockets is.
        poller = select.poll()
        poller.register(self._selector.fileno(), select.POLLIN)
        while not self._closed:
            if poller.poll(_POLL_MILLISECONDS):
                self.run_once()
        self._selector.close()
