# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: "MmcfsGoneWhileLinksSleep: for hours"
    interval: 1m
    input_series:
      - {series: 'mmcfs_links_by_state{instance="a", state="asleep"}', values: 3x10 stale}
      - {series: 'mmcfs_links{instance="a"}', values: 9x10 stale}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsGoneWhileLinksSleep", alertstate="firing"}) or vector(0)
        eval_time: 10m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsGoneWhileLinksSleep", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsGoneWhileLinksSleep", alertstate="firing"}) or vector(0)
        eval_time: 14m
        exp_samples: [{labels: "{}", value: 1}]
      - expr: count(ALERTS{alertname="MmcfsGoneWhileLinksSleep", alertstate="firing"}) or vector(0)
        eval_time: 6h
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsGoneWhileLinksSleep: not with every link awake"
    interval: 1m
    input_series:
      - {series: 'mmcfs_links_by_state{instance="a", state="asleep"}', values: 3x5 0x4 stale}
      - {series: 'mmcfs_links_by_state{instance="a", state="awake"}', values: 6x5 9x4 stale}
      - {series: 'mmcfs_links{instance="a"}', values: 9x10 stale}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsGoneWhileLinksSleep", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{labels: "{}", value: 0}]

  - name: "MmcfsLoopStalled: once the time stands still"
    interval: 1m
    input_series:
      - {series: 'mmcfs_last_cycle_timestamp_seconds{instance="a"}', values: 0+60x10 600x10}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsLoopStalled", alertstate="firing"}) or vector(0)
        eval_time: 11m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsLoopStalled", alertstate="firing"}) or vector(0)
        eval_time: 14m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsLinkWillNotWake: until it has woken"
    interval: 1m
    input_series:
      - {series: 'mmcfs_links_overdue{instance="a"}', values: 0x4 1x5 0x5}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsLinkWillNotWake", alertstate="firing"}) or vector(0)
        eval_time: 4m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsLinkWillNotWake", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsLinkWillNotWake", alertstate="firing"}) or vector(0)
        eval_time: 7m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsHeadroomLow: only while links sleep"
    interval: 1m
    input_series:
      - {series: 'mmcfs_traffic_headroom_ratio{instance="a"}', values: 0.5x9 0.22x30}
      - {series: 'mmcfs_links_asleep{instance="a"}', values: 3x19 0x20}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsHeadroomLow", alertstate="firing"}) or vector(0)
        eval_time: 9m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsHeadroomLow", alertstate="firing"}) or vector(0)
        eval_time: 13m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsHeadroomLow", alertstate="firing"}) or vector(0)
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsHeadroomLow", alertstate="firing"}) or vector(0)
        eval_time: 17m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsTelemetryStale: not for a short gap"
    interval: 1m
    input_series:
      - {series: 'mmcfs_telemetry_usable{instance="a"}', values: 1 0x5 1x3 0x15}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsTelemetryStale", alertstate="firing"}) or vector(0)
        eval_time: 6m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsTelemetryStale", alertstate="firing"}) or vector(0)
        eval_time: 19m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsTelemetryStale", alertstate="firing"}) or vector(0)
        eval_time: 23m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsReloadFailed: until a good config"
    interval: 1m
    input_series:
      - {series: 'mmcfs_config_last_reload_successful{instance="a"}', values: 1 0x9 1x5}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsReloadFailed", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsReloadFailed", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsReloadFailed", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsStateNotStored: until the disk takes it"
    interval: 1m
    input_series:
      - {series: 'mmcfs_state_last_store_successful{instance="a"}', values: 1 0x9 1x5}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsStateNotStored", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsStateNotStored", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsStateNotStored", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsStandbyDown: until it calls again"
    interval: 1m
    input_series:
      - {series: 'mmcfs_standby_up{instance="a"}', values: 1 0x9 1x5}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsStandbyDown", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsStandbyDown", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsStandbyDown", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsDown: for as long as it is"
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="mmcfs"}', values: 1 0x1000}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsDown", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsDown", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsDown", alertstate="firing"}) or vector(0)
        eval_time: 15h
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsStateLost: until resume"
    interval: 1m
    input_series:
      - {series: 'mmcfs_state_lost{instance="a"}', values: 0x4 1x5 0x5}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsStateLost", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsStateLost", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsStateLost", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsLeftovers: until they are mended"
    interval: 1m
    input_series:
      - {series: 'mmcfs_links_with_leftovers{instance="a"}', values: 0x4 1x10 0x5}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsLeftovers", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsLeftovers", alertstate="firing"}) or vector(0)
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 1}]
      - expr: count(ALERTS{alertname="MmcfsLeftovers", alertstate="firing"}) or vector(0)
        eval_time: 18m
        exp_samples: [{labels: "{}", value: 0}]

  - name: "MmcfsLinkDown: not for a short flap, nor for sleepers"
    interval: 1m
    input_series:
      - {series: 'mmcfs_links_by_state{instance="a", state="down"}', values: 1x5 0x4 1x20}
      - {series: 'mmcfs_links_by_state{instance="a", state="asleep"}', values: 3x31}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsLinkDown", alertstate="firing"}) or vector(0)
        eval_time: 15m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsLinkDown", alertstate="firing"}) or vector(0)
        eval_time: 25m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsRepeatedTrips: at the third, whatever the reasons"
    interval: 1m
    input_series:
      - {series: 'mmcfs_guard_trips_total{instance="a", reason="surge"}', values: 0x60 1x60 2x900}
      - {series: 'mmcfs_guard_trips_total{instance="a", reason="failure"}', values: 0x240 1x780}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsRepeatedTrips", alertstate="firing"}) or vector(0)
        eval_time: 3h
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsRepeatedTrips", alertstate="firing"}) or vector(0)
        eval_time: 5h
        exp_samples: [{labels: "{}", value: 1}]
      - expr: count(ALERTS{alertname="MmcfsRepeatedTrips", alertstate="firing"}) or vector(0)
        eval_time: 14h
        exp_samples: [{labels: "{}", value: 0}]

  - name: "MmcfsLinkKeptAwake: once it lasts"
    interval: 1m
    input_series:
      - {series: 'mmcfs_links_kept_awake{instance="a"}', values: 0x4 2x30}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsLinkKeptAwake", alertstate="firing"}) or vector(0)
        eval_time: 15m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsLinkKeptAwake", alertstate="firing"}) or vector(0)
        eval_time: 25m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsFailureWouldOverload: not for the minutes that a wake takes"
    interval: 1m
    input_series:
      - {series: 'mmcfs_failure_safe{instance="a"}', values: 0x7 1x5 0x20 1x10}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsFailureWouldOverload", alertstate="firing"}) or vector(0)
        eval_time: 7m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsFailureWouldOverload", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsFailureWouldOverload", alertstate="firing"}) or vector(0)
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 1}]
      - expr: count(ALERTS{alertname="MmcfsFailureWouldOverload", alertstate="firing"}) or vector(0)
        eval_time: 40m
        exp_samples: [{labels: "{}", value: 0}]

  - name: "MmcfsEnvelopeOutgrown: for a quarter of a day, and not for one peak"
    interval: 1m
    input_series:
      - {series: 'mmcfs_directions_outgrown{instance="a"}', values: 0x1440 2x120 0x300 1x400}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsEnvelopeOutgrown", alertstate="firing"}) or vector(0)
        eval_time: 1700m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsEnvelopeOutgrown", alertstate="firing"}) or vector(0)
        eval_time: 2250m
        exp_samples: [{labels: "{}", value: 1}]

  - name: "MmcfsEnvelopeOld: from 30 days, until it is learned again"
    interval: 1m
    input_series:
      - {series: 'mmcfs_envelope_learned_timestamp_seconds{instance="a", window="night"}', values: -2584800+0x240 14400+0x30}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsEnvelopeOld", alertstate="firing"}) or vector(0)
        eval_time: 170m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsEnvelopeOld", alertstate="firing"}) or vector(0)
        eval_time: 190m
        exp_samples: [{labels: "{}", value: 1}]
      - expr: count(ALERTS{alertname="MmcfsEnvelopeOld", alertstate="firing"}) or vector(0)
        eval_time: 250m
        exp_samples: [{labels: "{}", value: 0}]

  - name: "MmcfsRoutersDifferFromTopology: not for a passing change"
    interval: 1m
    input_series:
      - {series: 'mmcfs_topology_differences{instance="a"}', values: 1x10 0x5 2x30}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MmcfsRoutersDifferFromTopology", alertstate="firing"}) or vector(0)
        eval_time: 10m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsRoutersDifferFromTopology", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{labels: "{}", value: 0}]
      - expr: count(ALERTS{alertname="MmcfsRoutersDifferFromTopology", alertstate="firing"}) or vector(0)
        eval_time: 40m
        exp_samples: [{labels: "{}", value: 1}]
