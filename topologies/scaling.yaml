# Elastic scaling. Four proxies stand around a ring, and only as many run as the load calls for:
# two, for these 8 Mbit/s.
app: scaling
options: {fewest: true}
link_capacity: 10 Mbit/s
topology:
  links: [[1, 2], [2, 3], [3, 4], [4, 1]]
demands:
  - [1, 3, 5 Mbit/s]
  - [2, 4, 3 Mbit/s]
middleboxes:
  proxy1: {service: proxy, switch: 1, capacity: 5 Mbit/s}
  proxy2: {service: proxy, switch: 2, capacity: 5 Mbit/s}
  proxy3: {service: proxy, switch: 3, capacity: 5 Mbit/s}
  proxy4: {service: proxy, switch: 4, capacity: 5 Mbit/s}
classes:
  all: {chain: [proxy]}
