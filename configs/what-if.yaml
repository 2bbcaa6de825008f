# What would the daemon do in a surge and after a failure, with slow optics and telemetry that lags?
#
#   mmcfs simulate configs/what-if.yaml --failures --report what-if.html
topology: data/metro.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}
exceptions:
  # Without an alpha, every link stays awake.
  - {name: freeze, from: 2026-01-07}
planning: {redundant: true}
switching: {drain_time: 10s, wake_time: 2m}
# With this section the simulator runs the guard, though no telemetry is configured.
guard: {limit: 0.8, hold_down: 15m}

simulation:
  days: 3
  peak_utilization: 0.4
  telemetry_lag: 60s
  surges:
    - {from: 2026-01-06 02:00, to: 2026-01-06 02:30, factor: 3}
  failures:
    - {link: core-1, from: 2026-01-05 03:00, to: 2026-01-05 09:00}
