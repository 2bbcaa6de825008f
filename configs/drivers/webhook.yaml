# A network controller. This address is that of the example receiver:
#
#   python deploy/webhook/receiver.py --token-file configs/drivers/token --state-file receiver.json
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

driver:
  type: webhook
  url: http://127.0.0.1:9471/
  token_file: token
  # The controller wakes every link if it hears nothing for this long.
  lease: 5m

# Sleeps by the clock alone. For a real network, take a section from ../telemetry instead.
telemetry: none
