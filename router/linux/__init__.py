"""The only part of the router with sockets and a clock."""
