# The demo's config. Paths are relative to this file.
topology: links.csv
timezone: Europe/Berlin

# Outside every window all links are awake.
schedule:
  - {name: night, from: "00:00", to: "07:00", alpha: 0.5}

# Prove each plan for the routers' own shortest paths.
planning: {routing: ecmp}

# Without a traffic file, a day of gravity traffic is generated.
# simulation: {traffic: traffic.csv}
