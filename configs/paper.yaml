# The setting of Chimani and Ilsen: a directed graph, and their LP rounding.
# Compare with "method: exact", which finds that one arc can sleep.
topology: data/directed.yaml

schedule:
  # Equal times make a window of 24 hours.
  - {name: always, from: "00:00", to: "00:00", alpha: 0.5}

planning: {method: rounding}

# The busiest matrix stays within alpha, so the promise covers the whole day.
simulation: {peak_utilization: 0.4, interval_minutes: 60}
