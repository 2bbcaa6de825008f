# The least that works. Paths are relative to this file.
#
#   mmcfs check configs/minimal.yaml
#   mmcfs simulate configs/minimal.yaml
#   mmcfs run configs/minimal.yaml
topology: data/metro.csv

# Outside every window all links are awake. Without a timezone, times are UTC.
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

# Proved for routers that follow shortest paths: 3 of the 11 links sleep. The paper's promise would sleep 4.
planning: {routing: ecmp}
