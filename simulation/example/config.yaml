# The demo's config. Paths are relative to this file.
topology: links.csv
timezone: Europe/Berlin

# Outside every window all links are awake.
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

# Without a traffic file, a day of gravity traffic is generated.
# simulation: {traffic: traffic.csv}
