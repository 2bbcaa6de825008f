groups:
  - name: mmcfs
    rules:
      # The instance label must outlive a restart, so scrape a name and not a pod's address.
      - alert: MmcfsGoneWhileLinksSleep
        expr: >
          sum without (state) (last_over_time(mmcfs_links_by_state{state=~"draining|asleep|waking"}[12h])) > 0
          unless mmcfs_links
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} is gone, and had {{ $value }} links off"
          runbook: >
            Only a standby will wake these links for the morning; its log says whether it has. Otherwise run
            "mmcfs wake-all CONFIG" on the daemon's host, or with --from-topology on any other. Then read the
            log, and start the daemon again.

      # The rule above looks back 12 hours. This one lasts.
      - alert: MmcfsDown
        expr: up{job="mmcfs"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} cannot be scraped"
          runbook: >
            Run "mmcfs wake-all CONFIG" on its host, to be sure that it left no link asleep. Then read the
            log, and start it again.

      - alert: MmcfsStateLost
        expr: mmcfs_state_lost == 1
        labels: {severity: critical}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} lost its state, and may have left links off"
          runbook: >
            Run "mmcfs wake-all CONFIG --from-topology", which finds them on the routers, and then
            "mmcfs resume CONFIG".

      - alert: MmcfsLoopStalled
        expr: timestamp(mmcfs_last_cycle_timestamp_seconds) - mmcfs_last_cycle_timestamp_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} answers, but has stopped deciding"
          runbook: >
            End it with kill -9, run "mmcfs wake-all CONFIG", and start it again. If its log is current
            after all, the clocks of its host and of Prometheus differ.

      - alert: MmcfsLinkWillNotWake
        expr: mmcfs_links_overdue > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} links of mmcfs on {{ $labels.instance }} have not woken in time"
          runbook: >
            "mmcfs status CONFIG" names them, and the log has the driver's errors. The daemon keeps trying.
            If it cannot reach the device, enable both ends by hand and restore their metrics from
            state.json. If both ends are enabled and the link stays down, it has failed.

      - alert: MmcfsLeftovers
        expr: mmcfs_links_with_leftovers > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} links of mmcfs on {{ $labels.instance }} have signs of a sleep with no record"
          runbook: >
            Mostly a router's config was saved while links slept, and nothing will wake them after its restart.
            Or another daemon is at work. Nothing more sleeps. "mmcfs status CONFIG" names each port, and
            "mmcfs wake-all CONFIG --from-topology" wakes them.

      - alert: MmcfsLinkDown
        expr: mmcfs_links_by_state{state="down"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} links of mmcfs on {{ $labels.instance }} are down"
          runbook: >
            They have failed, or someone else has shut or drained them. "mmcfs status CONFIG" names them.
            Other links still sleep, by a plan for the network that remains; "mmcfs wake-all CONFIG" ends that.

      # A rise is extrapolated to the window's edges, so three trips need not give exactly 3.
      - alert: MmcfsRepeatedTrips
        expr: sum without (reason) (increase(mmcfs_guard_trips_total[12h])) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "The guard of mmcfs on {{ $labels.instance }} has woken the links three times in 12 hours"
          runbook: >
            Sleeping may itself be the cause. The log has each trip's reason. Run "mmcfs wake-all CONFIG"
            until it is found.

      - alert: MmcfsLinkKeptAwake
        expr: mmcfs_links_kept_awake > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} links of mmcfs on {{ $labels.instance }} are unsafe to shut"
          runbook: >
            They stay awake, and the plan goes around them. "mmcfs status CONFIG" gives each one's reason and
            remedy. To accept one as it is, list it under planning.keep_awake.

      - alert: MmcfsHeadroomLow
        expr: mmcfs_traffic_headroom_ratio < 0.25 and mmcfs_links_asleep > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "With links asleep, the busiest one has {{ $value | humanizePercentage }} to spare"
          runbook: >
            The guard wakes links at its limit, 80% by default. To wake them now, run
            "mmcfs wake-all CONFIG". If this recurs, raise the window's alpha or shorten it, and check the
            change with "mmcfs simulate CONFIG".

      - alert: MmcfsFailureWouldOverload
        expr: mmcfs_failure_safe == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "By the loads now, one failure could overload the network of mmcfs on {{ $labels.instance }}"
          runbook: >
            mmcfs has woken the links that can help, so the traffic has outgrown the network or its envelope.
            Its page names the failure and the link. Add capacity there, or move traffic.

      - alert: MmcfsEnvelopeOutgrown
        expr: avg_over_time((mmcfs_directions_outgrown > bool 0)[24h:5m]) > 0.25
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Traffic was beyond the envelope of mmcfs on {{ $labels.instance }} for {{ $value | humanizePercentage }} of the last day"
          runbook: >
            Only what is inside the envelope is promised. The metric mmcfs_outgrown_ratio names the directions.
            Raise their rates in the envelope's file, or learn it again. See docs/envelopes.md#refreshing.

      - alert: MmcfsEnvelopeOld
        expr: time() - mmcfs_envelope_learned_timestamp_seconds > 30 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The envelope of window {{ $labels.window }} is {{ $value | humanizeDuration }} old"
          runbook: >
            Traffic grows and moves, and only what is inside the envelope is promised. Keep every link awake
            for some days with an entry under exceptions, then run "mmcfs learn CONFIG --window NAME -o FILE".
            The daemon reloads the file. See docs/envelopes.md#refreshing.

      - alert: MmcfsRoutersDifferFromTopology
        expr: mmcfs_topology_differences > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The routers of mmcfs on {{ $labels.instance }} differ from its topology"
          runbook: >
            The ECMP proof does not hold, so every link is kept awake. "mmcfs check CONFIG --live" lists each
            metric and adjacency. Correct the routers, or the topology.

      - alert: MmcfsTelemetryStale
        expr: mmcfs_telemetry_usable == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} has stale or incomplete telemetry"
          runbook: >
            Every link is kept awake, so only the saving is lost. "mmcfs check CONFIG --live" shows the
            query's error, or the links without data. Look at their exporter and its scrapes.

      - alert: MmcfsReloadFailed
        expr: mmcfs_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} refused its new config"
          runbook: >
            It runs on the last good config, but would not start on this one. "mmcfs check CONFIG" lists
            every error. A changed listen, state_dir or driver needs a restart.

      - alert: MmcfsStateNotStored
        expr: mmcfs_state_last_store_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "mmcfs on {{ $labels.instance }} cannot write its state"
          runbook: >
            Every link is kept awake, and a pause would not survive a restart. Free space in state_dir, or
            mend its permissions. The daemon recovers by itself.

      - alert: MmcfsStandbyDown
        expr: mmcfs_standby_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The standby of mmcfs on {{ $labels.instance }} is silent, or cannot reach the routers"
          runbook: >
            Every link is kept awake, so only the saving is lost. Read the log of "mmcfs standby" on the
            second host, and start it again if it is gone.
