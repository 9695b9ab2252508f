description: Three switches in a loop, with two VLANs, and one router between the VLANs
hosts: [h1, h2, h3, h4]
routers: [r1]
switches:
  s1: {priority: 4096}
  s2:
  s3:
links:
  - [h1, {node: s2, vlan: 10}]
  - [h2, {node: s2, vlan: 20}]
  - [h3, {node: s3, vlan: 10}]
  - [h4, {node: s3, vlan: 20}]
  - [{node: s1, vlan: [10, 20]}, s2]
  - [{node: s1, vlan: [10, 20]}, s3]
  - [{node: s2, vlan: [10, 20]}, s3]
  - [{node: s1, vlan: [10, 20]}, r1]
