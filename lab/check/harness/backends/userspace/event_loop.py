"""The thread that moves frames. Whatever else touches them holds its lock."""

import select
import selectors
import socket
import threading
from collections.abc import Callable


class EpollLoop:
    def __init__(self) -> None:
        self.lock = threading.Condition()
        """It is notified after each turn."""
        self._selector = selectors.EpollSelector()
        self._closed = False
        threading.Thread(target=self._run, daemon=True).start()

    def watch(self, sock: socket.socket, on_ready: Callable[[], None]) -> None:
        sock.setblocking(False)
        with self.lock:
            self._selector.register(sock, selectors.EVENT_READ, on_ready)

    def close_socket(self, sock: socket.socket) -> None:
        """Close a socket that is watched."""
        with self.lock:
            if sock.fileno() >= 0:
                self._selector.unregister(sock)
                sock.close()

    def run_once(self) -> None:
        """Pass on what waits now, without waiting for the thread."""
        with self.lock:
            for on_ready in dict.fromkeys(key.data for key, _ in self._selector.select(0)):
                on_ready()
            self.lock.notify_all()

    def wait(self, seconds: float) -> None:
        self.lock.wait(seconds)

    def close(self) -> None:
        self._closed = True

    def _run(self) -> None:
        poller = select.poll()
        poller.register(self._selector.fileno(), select.POLLIN)
        while not self._closed:
            if poller.poll(200):
                self.run_once()
        self._selector.close()
