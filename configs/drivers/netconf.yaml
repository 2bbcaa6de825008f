# Devices with ietf-interfaces over NETCONF. Needs mmcfs's netconf extra.
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}

# OSPF and IS-IS route by ECMP. The topology's weights must be the routers' metrics.
planning: {routing: ecmp}
driver:
  type: netconf
  user: mmcfs
  key_file: id_ed25519
  known_hosts: known_hosts
  # Adapt these to your vendor's model. Without a drain template, links are shut undrained.
  drain_template: ../../deploy/netconf/drain.xml
  optics_template: ../../deploy/netconf/optics.xml
  devices:
    east: {host: 192.0.2.3, optics: {eth1: slot-1, eth2: slot-2}}

# Count the optics in the watts saved.
switching: {optics_off: true}

# Sleeps by the clock alone. For a real network, take a section from ../telemetry instead.
telemetry: none
