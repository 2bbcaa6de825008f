# Routers with OpenConfig over NETCONF. Needs mmcfs's netconf extra. No vendor's device was tried.
# For Junos, take gnmi.yaml.
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

# OSPF and IS-IS route by ECMP. The topology's weights must be the routers' metrics.
planning: {routing: ecmp}
driver:
  type: netconf
  model: openconfig
  igp: isis
  profile: iosxr
  user: mmcfs
  key_file: id_ed25519
  known_hosts: known_hosts
  devices:
    east: {host: 192.0.2.3, profile: eos}

# Sleeps by the clock alone. For a real network, take a section from ../telemetry instead.
telemetry: none
