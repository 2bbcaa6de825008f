# The guard on snmp_exporter's if_mib module. Try it with: mmcfs check CONFIG --live
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

telemetry:
  url: http://127.0.0.1:9090
  # Bit/s out of each interface. The second line drops a counter that has stopped arriving, which wakes links.
  load_query: >
    8 * irate(ifHCOutOctets[5m])
    and time() - timestamp(ifHCOutOctets) < 90
  # 1 is up.
  status_query: ifOperStatus
  # Their values must equal the topology's devices and interfaces.
  device_label: instance
  interface_label: ifName

guard:
  limit: 0.8
  hold_down: 15m
