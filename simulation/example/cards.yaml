# Like follow.yaml, and the ASICs whose links all sleep are powered off.
topology: groups.csv
timezone: Europe/Berlin

# Each group keeps the members for its peak of the last 24 hours, and for any one failure.
schedule:
  - {name: always, from: "00:00", to: "00:00", follow: 24h}
planning: {routing: ecmp, survive: true, max_utilization: 0.8, cards: cards.csv}
switching: {cards_off: true}
energy: {price: 0.25, co2: 0.3}

# The first day only fills the peaks. A real network gives its counters here, as loads.
simulation: {days: 4, peak_utilization: 0.3}
