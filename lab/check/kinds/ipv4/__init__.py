"""IPv4 routers, with ARP and ICMP."""
