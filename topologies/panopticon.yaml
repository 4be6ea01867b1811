# Upgrading part of a campus. Every path must cross an upgraded switch, and the budget buys one
# of the two core switches or two of the access switches.
#
#   3   4       5   6
#    \ /         \ /
#     1 --------- 2        and 4 --- 5
app: panopticon
options: {budget: 2, costs: {"1": 2, "2": 2}}
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [1, 3], [1, 4], [2, 5], [2, 6], [4, 5]]
demands:
  - [3, 6, 3 Mbit/s]
  - [4, 5, 2 Mbit/s]
  - [6, 4, 2 Mbit/s]
