# A cautious daemon: two windows, and no new single point of failure.
topology: data/metro.csv
timezone: Europe/Berlin

schedule:
  # Half of any traffic that the full network could carry must still fit.
  - {name: night, from: "00:30", to: "06:00", alpha: 0.5}
  # Days are those on which a window opens. Where windows overlap, the higher alpha wins.
  - {name: weekend-morning, from: "05:00", to: "10:00", alpha: 0.7, days: [sat, sun]}

planning:
  redundant: true
  # Seconds for each plan. The best checked plan by then is used.
  time_limit: 60

# Metrics, health and status. Use 0.0.0.0:9470 to let other hosts scrape.
listen: 127.0.0.1:9470
# Turns on POST /-/reload, for callers that send this file's text as a bearer token.
# token_file: token
# Finished plans are kept here, so that a restart need not solve again.
state_dir: state
# Touches no device: links switch at once, in memory.
driver: {type: dry-run}

# A week of generated traffic, starting on a Monday.
simulation: {start: 2026-06-01, days: 7, interval_minutes: 30, peak_utilization: 0.6, seed: 1}
