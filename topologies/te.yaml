# Traffic engineering. Switch 1 sends more to switch 2 than their link carries, so half of it
# takes the long way round, and the busiest link is 70% full.
#
#   1 ------- 2
#    \       /
#     3 --- 4
app: te
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [1, 3], [3, 4], [4, 2]]
demands:
  - [1, 2, 14 Mbit/s]
  - [4, 1, 3 Mbit/s]
