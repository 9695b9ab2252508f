"""This package makes the router faster. You can skip it when you learn how the router works.

Python needs several microseconds to take one packet through the core, and each system call adds
more. That is fast enough for ping, but it would limit a TCP transfer. So under load, the router
reads, forwards and sends many frames at a time:

- `batches.py` is what the main loop calls. It gives a batch of received frames to the router.
- `flow_cache.py` forwards the later packets of a flow as the core forwarded the first packet.
- `sendmmsg.py` sends many frames with one system call.
- `rx_queue.py` and `rx_buffers.py` read frames, through a packet ring when the traffic is heavy.
- `tagged_queue.py` and `switch_batches.py` do the same things for the switch.
- `memory.py` tunes the C library's allocator and Python's garbage collector.

The router would be correct without this package. The main loop could read one frame at a time
from a socket, and call `Router.receive` for it. The router would then send the same bytes, but it
would lose more frames under load. No routing decision is made here, and the core never imports
this package.
"""
