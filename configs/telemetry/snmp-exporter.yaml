# The guard on snmp_exporter's if_mib module, scraped every 15 to 30 s. Try it with: mmcfs check CONFIG --live
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

telemetry:
  url: http://127.0.0.1:9090
  # Bit/s out of each interface: the counter's slope, or its rate if it was reset. Never irate, since agents
  # cache their counters. The last two lines drop a counter with too few or too old samples, which wakes links.
  load_query: >
    8 * (clamp_min(deriv(ifHCOutOctets[2m]), 0) and resets(ifHCOutOctets[2m]) == 0
         or rate(ifHCOutOctets[2m]))
    and count_over_time(ifHCOutOctets[2m]) >= 3
    and time() - timestamp(ifHCOutOctets) < 60
  # 1 is up. An old sample may be from when the link slept, so it is dropped too.
  status_query: ifOperStatus and time() - timestamp(ifOperStatus) < 60
  # They name the topology's devices and interfaces. A domain or a port number after the device is fine.
  device_label: instance
  interface_label: ifName

guard:
  limit: 0.8
  hold_down: 15m
