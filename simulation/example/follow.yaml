# What we advise first for a network in service: members of groups follow the load, so no route moves.
topology: groups.csv
timezone: Europe/Berlin

# Each group keeps the members for its peak of the last 24 hours, and for any one failure.
schedule:
  - {name: always, from: "00:00", to: "00:00", follow: 24h}
planning: {routing: ecmp, survive: true, max_utilization: 0.8}

# The first day only fills the peaks. A real network gives its counters here, as loads.
simulation: {days: 4, peak_utilization: 0.3}
