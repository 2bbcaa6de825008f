# gnmic's side of configs/telemetry/gnmi.yaml. Add your credentials and TLS settings.
targets:
  north:57400: {}
  south:57400: {}
  east:57400: {}

subscriptions:
  ports:
    paths:
      - /interfaces/interface/state/counters/out-octets
      - /interfaces/interface/state/oper-status
    # Sampled, the status too: gnmic forgets a value after 60 s, so one sent on change would soon be missing.
    mode: stream
    stream-mode: sample
    sample-interval: 10s

outputs:
  prometheus:
    type: prometheus
    listen: 127.0.0.1:9804
    metric-prefix: gnmic
    # Otherwise a counter from gnmic's cache looks fresh, and its link looks idle. The routers' clocks must be right.
    export-timestamps: true
    event-processors: [leaf-names, status-as-number]

processors:
  # A full name starts with the path's origin or module, which differs between vendors.
  leaf-names:
    event-strings:
      value-names: [".*"]
      transforms:
        - path-base: {apply-on: name}
  # gnmic exports no text. These are the numbers of ifOperStatus; LOWER_LAYER_DOWN must come before DOWN.
  status-as-number:
    event-strings:
      value-names: ["oper-status$"]
      transforms:
        - replace: {apply-on: value, old: LOWER_LAYER_DOWN, new: "7"}
        - replace: {apply-on: value, old: NOT_PRESENT, new: "6"}
        - replace: {apply-on: value, old: DORMANT, new: "5"}
        - replace: {apply-on: value, old: UNKNOWN, new: "4"}
        - replace: {apply-on: value, old: TESTING, new: "3"}
        - replace: {apply-on: value, old: DOWN, new: "2"}
        - replace: {apply-on: value, old: UP, new: "1"}
