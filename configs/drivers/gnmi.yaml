# Routers with OpenConfig over gNMI. Needs mmcfs's gnmi extra. No vendor's device was tried.
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

# OSPF and IS-IS route by ECMP. The topology's weights must be the routers' metrics.
planning: {routing: ecmp}
driver:
  type: gnmi
  igp: isis
  profile: junos
  user: mmcfs
  password_file: gnmi-password
  ca_file: routers-ca.pem
  devices:
    east: {host: 192.0.2.3, port: 6030, server_name: east.example.net, profile: eos}

# Sleeps by the clock alone. For a real network, take a section from ../telemetry instead.
telemetry: none
