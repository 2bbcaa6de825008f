# Replaying traffic from a file, in place of generated traffic.
#
#   mmcfs simulate configs/traffic-file.yaml --report night.html --csv night.csv
topology: data/metro.csv
# Also the zone of traffic times that have no offset.
timezone: Europe/Berlin

schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

simulation:
  traffic: data/metro-traffic.csv
