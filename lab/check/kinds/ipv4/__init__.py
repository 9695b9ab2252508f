"""This package checks IPv4 routers, including their ARP and ICMP."""
