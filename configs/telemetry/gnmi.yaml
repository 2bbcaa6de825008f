# The guard on OpenConfig counters, as gnmic names them when it is set up by deploy/gnmic/gnmic.yaml.
# Scrape gnmic every 10 to 15 s.
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

telemetry:
  url: http://127.0.0.1:9090
  # As in snmp-exporter.yaml. label_replace takes the device's name from a source such as north:57400.
  load_query: >
    label_replace(
      8 * (clamp_min(deriv(gnmic_out_octets[1m]), 0) and resets(gnmic_out_octets[1m]) == 0
           or rate(gnmic_out_octets[1m]))
      and count_over_time(gnmic_out_octets[1m]) >= 3
      and time() - timestamp(gnmic_out_octets) < 45,
      "device", "$1", "source", "([^:]+).*")
  status_query: >
    label_replace(
      gnmic_oper_status and time() - timestamp(gnmic_oper_status) < 45,
      "device", "$1", "source", "([^:]+).*")
  device_label: device
  interface_label: interface_name
  interval: 10s
