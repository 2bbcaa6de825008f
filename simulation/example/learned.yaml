# Like config.yaml, with an envelope in place of alpha: the most that each link carries at night.
topology: links.csv
timezone: Europe/Berlin

# mmcfs learn writes this envelope.
schedule:
  - {name: night, from: "00:00", to: "07:00", envelope: night.csv}

planning: {routing: ecmp}

# What to learn from. mmcfs traffic invents this week; a real network has its link counters.
simulation: {traffic: week.csv}
