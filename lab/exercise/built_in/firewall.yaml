description: NAT and a firewall
variables:
  n: 1..250
  port closed: 8000..8999
task: |
  An office has the private addresses 192.168.<n>.0/24, behind the router gw. The Internet has no route
  to them. But the host outsider shares gw's outside link, and it has such a route.

  Use `iptables` in gw. The office must reach the server on the Internet. From outside, only TCP port
  <port> of www may be reached. The checker listens on the ports itself, so you need no server program.
network:
  routing: none
  hosts:
    pc:
    www:
    outsider: {gateway: none, routes: [192.168.<n>.0/24 via gw]}
    server:
  routers:
    gw: {program: kernel, routes: [0.0.0.0/0 via isp]}
    isp: {program: kernel}
  switches: [inside, outside]
  links:
    - {ends: [gw, inside], subnet: 192.168.<n>.0/24}
    - [pc, inside]
    - [www, inside]
    - {ends: [gw, outside], subnet: 198.51.100.0/24}
    - [isp, outside]
    - [outsider, outside]
    - {ends: [isp, server], subnet: 203.0.113.0/24}
may_change: [gw]
goals:
  nat-ping: {points: 20, node: pc, reaches: server}
  nat-tcp: {points: 20, node: pc, reaches: server, port: 443}
  open-port: {points: 15, node: outsider, reaches: www, port: <port>, needs: [nat-ping]}
  no-ssh: {points: 10, node: outsider, does_not_reach: www, port: 22}
  no-other-port: {points: 10, node: outsider, does_not_reach: www, port: <closed>}
  no-ping-www: {points: 5, node: outsider, does_not_reach: www}
  no-ping-pc: {points: 10, node: outsider, does_not_reach: pc}
  only-www: {points: 10, node: outsider, does_not_reach: pc, port: <port>}
solution:
  gw: |
    iptables -t nat -A POSTROUTING -o eth1 -j MASQUERADE
    iptables -A FORWARD -i eth1 -d 192.168.<n>.3 -p tcp --dport <port> -j ACCEPT
    iptables -A FORWARD -i eth1 -m conntrack --ctstate NEW -j DROP
