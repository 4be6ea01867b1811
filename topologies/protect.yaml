# Protection. Switch 1 sends 18 Mbit/s to switch 2 over three ways. When a link fails, the backup
# of `te` moves its whole load to one other way, which is then 120% full. The bypass of `protect`
# splits it over both, and no link is over 90%. Compare, with and without `--app te`:
#
#   ryu-sol whatif topologies/protect.yaml --fail link
#
#      .-- 3 --.
#     1 ------- 2
#      '-- 4 --'
app: protect
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [1, 3], [3, 2], [1, 4], [4, 2]]
demands:
  - [1, 2, 18 Mbit/s]
