# The guard on OpenConfig counters, as gnmic's Prometheus output names them.
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

telemetry:
  url: http://127.0.0.1:9090
  # Have gnmic export timestamps. Otherwise a counter from its cache looks fresh, and its link looks idle.
  # label_replace takes the device's name from a source such as north:57400.
  load_query: >
    label_replace(
      8 * rate(interfaces_interface_state_counters_out_octets[1m])
      and time() - timestamp(interfaces_interface_state_counters_out_octets) < 45,
      "device", "$1", "source", "([^:]+).*")
  # oper-status is text, so gnmic needs a processor that turns UP into 1 and the rest into 0.
  status_query: >
    label_replace(interfaces_interface_state_oper_status, "device", "$1", "source", "([^:]+).*")
  device_label: device
  interface_label: interface_name
  interval: 10s
