description: An Ethernet switch, with VLANs and the spanning tree of IEEE 802.1D
switch: standard
checks:
  flood-unknown: {points: 4, part: Learning}
  flood-broadcast: {points: 4, part: Learning}
  flood-multicast: {points: 2, part: Learning}
  learn: {points: 8, part: Learning}
  frame-unchanged: {points: 3, part: Learning}
  host-moves: {points: 4, part: Learning}
  many-hosts: {points: 2, part: Learning}
  same-port: {points: 3, part: Learning}
  ageing: {points: 5, part: Learning}
  vlan-flood: {points: 5, part: VLANs}
  vlan-unicast: {points: 5, part: VLANs}
  trunk-tag: {points: 5, part: VLANs}
  trunk-untag: {points: 5, part: VLANs}
  trunk-to-trunk: {points: 3, part: VLANs}
  vlan-numbers: {points: 2, part: VLANs}
  trunk-vlan-list: {points: 3, part: VLANs}
  tag-from-host: {points: 2, part: VLANs}
  bpdu-hello: {points: 3, part: Spanning tree}
  bpdu-better-root: {points: 3, part: Spanning tree}
  forward-delay: {points: 2, part: Spanning tree}
  tree-triangle: {points: 8, part: Spanning tree}
  tree-root: {points: 5, part: Spanning tree}
  tree-ring: {points: 5, part: Spanning tree}
  tree-parallel: {points: 3, part: Spanning tree}
  tree-heals: {points: 6, part: Spanning tree}
