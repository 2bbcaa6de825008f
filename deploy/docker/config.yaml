# Some window is always open, so that the dashboard has something to show at any hour.
topology: links.csv
timezone: Europe/Berlin
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}
  - {name: day, from: "06:00", to: "23:00", alpha: 0.7}
listen: 0.0.0.0:9470
state_dir: /var/lib/mmcfs
