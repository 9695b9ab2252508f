description: The switch of Bucharest's RL course, as it was set in 2025
switch: rl-2025
# The handout asks for nothing in the part Extra. Add that part with `--with extra`.
optional: [Extra]
checks:
  flood-unknown: {points: 6, part: Learning}
  flood-broadcast: {points: 6, part: Learning}
  flood-multicast: {points: 2, part: Learning}
  learn: {points: 10, part: Learning}
  frame-unchanged: {points: 3, part: Learning}
  host-moves: {points: 3, part: Learning}
  vlan-flood: {points: 5, part: VLANs}
  vlan-unicast: {points: 4, part: VLANs}
  trunk-tag: {points: 5, part: VLANs}
  trunk-untag: {points: 5, part: VLANs}
  trunk-to-trunk: {points: 3, part: VLANs}
  vlan-numbers: {points: 2, part: VLANs}
  tag-extension: {points: 6, part: VLANs}
  tree-triangle: {points: 30, part: Spanning tree}
  tree-root: {points: 10, part: Spanning tree}
  same-port: {points: 2, part: Extra}
  tag-from-host: {points: 2, part: Extra}
  line-of-switches: {points: 5, part: Extra}
  tree-ring: {points: 5, part: Extra}
