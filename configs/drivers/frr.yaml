# FRR routers over SSH.
topology: ../data/ports.csv
schedule:
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}
# OSPF and IS-IS route by ECMP. The topology's weights must be the routers' metrics, or nothing sleeps.
planning: {routing: ecmp}

driver:
  type: frr
  igp: ospf
  # The user must be in the group frrvty. Only hosts in known_hosts are accepted.
  ssh: {user: mmcfs, key_file: id_ed25519, known_hosts: known_hosts}
  # A device that is not listed is reached under its own name.
  devices:
    east: {host: 192.0.2.3, vtysh: [sudo, vtysh], shell: [sudo, sh]}

switching:
  # How long a drained link must be out of use before it is shut, and when to give up waiting for that.
  drain_time: 10s
  drain_timeout: 10m
  # For links without a wake_time of their own in the topology.
  wake_time: 5m

# Sleeps by the clock alone. For a real network, take a section from ../telemetry instead.
telemetry: none
