# Saving power. A lightly loaded fat tree of 20 switches needs only some of its upper ones.
# A switch takes 0.75 units of power and a link 0.25.
app: elastictree
options: {margin: 0.1}  # keep a tenth of each link free
link_capacity: 10 Mbit/s
topology: fattree:4
demands: uniform:0.2  # ECMP would fill the busiest link to 20%
