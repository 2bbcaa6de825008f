# A cautious daemon: two windows, a proof for shortest paths, and room for the loss of any one link.
topology: data/metro.csv
timezone: Europe/Berlin

schedule:
  # Any traffic that loads no link of the full network beyond half must still fit.
  # In place of alpha, "envelope: night.csv" gives each direction its own rate; mmcfs learn makes that file.
  - {name: night, from: "00:30", to: "06:00", alpha: 0.5}
  # Days are those on which a window opens. Where windows overlap, the higher alpha wins.
  - {name: weekend-morning, from: "05:00", to: "10:00", alpha: 0.7, days: [sat, sun]}

planning:
  # Proved for OSPF and IS-IS, with the topology's weights as their metrics. 1 of the 11 links sleeps at night.
  # The paper's promise, "best", sleeps 4, but needs detours that routers do not have, and covers no failure.
  routing: ecmp
  survive: true
  # Seconds for each plan. The best checked plan by then is used.
  time_limit: 60

# Metrics, health and status. Use 0.0.0.0:9470 to let other hosts scrape.
listen: 127.0.0.1:9470
# The bearer token for routes that change something. Without it, the daemon makes one in state_dir.
# token_file: token
# Says which links are asleep and what restores them, so it must outlive the daemon.
state_dir: state
# Touches no device: links switch at once, in memory. See drivers/ and telemetry/ for real ones.
driver: {type: dry-run}

# A week of generated traffic, starting on a Monday.
simulation: {start: 2026-06-01, days: 7, interval_minutes: 30, peak_utilization: 0.6, seed: 1}
