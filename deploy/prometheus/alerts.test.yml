# promtool test rules alerts.test.yml
# Each alert is checked once where it must be quiet, and once where it must fire.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="packd"}
        values: 1x9 0x9
    alert_rule_test:
      - { alertname: PackdDown, eval_time: 10m, exp_alerts: [] }
      - alertname: PackdDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: packd }
            exp_annotations:
              summary: Prometheus cannot scrape the daemon.
              action: Read the end of its log, which names what kept it from starting. If it runs, check the scrape job's token and certificate.

  - interval: 1m
    input_series:
      - series: packd_pool_up{pool="a"}
        values: 1 0 1x7 0x9
    alert_rule_test:
      - { alertname: PackdPoolDown, eval_time: 2m, exp_alerts: [] }
      - alertname: PackdPoolDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, pool: a }
            exp_annotations:
              summary: A pool takes no commands.
              action: Get /readyz for the cause. After a full disk or a lost store, the pool comes back by itself once writes work.

  - interval: 1m
    input_series:
      - series: packd_pool_failures_total
        values: 0 1x19 2 3 4 5
    alert_rule_test:
      - { alertname: PackdWritesFailing, eval_time: 10m, exp_alerts: [] }
      - alertname: PackdWritesFailing
        eval_time: 24m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Pools keep failing and being read back.
              action: Look for "the pool stopped taking commands" in the log, and check the room and health of the disk.

  - interval: 1m
    input_series:
      - series: packd_items_lost_total{pool="a"}
        values: 0x9 4x9
    alert_rule_test:
      - { alertname: PackdItemsLost, eval_time: 9m, exp_alerts: [] }
      - alertname: PackdItemsLost
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: critical, pool: a }
            exp_annotations:
              summary: A bin failed, and some of its items fitted nowhere else.
              action: Add bins with `packd bin put`, then have the clients place those items again.

  - interval: 1m
    input_series:
      - series: packd_refusals_total{pool="a",reason="no_room"}
        values: 0 1x19 1+5x20
      - series: packd_refusals_total{pool="a",reason="invalid"}
        values: 0+5x40
    alert_rule_test:
      - { alertname: PackdOutOfRoom, eval_time: 15m, exp_alerts: [] }
      - alertname: PackdOutOfRoom
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, pool: a, reason: no_room }
            exp_annotations:
              summary: A pool keeps refusing items for lack of room.
              action: For no_room, add bins, raise a bin type's limit or apply a plan. For pool_full, the refusal names the limit.

  - interval: 1m
    input_series:
      - series: packd_competitive_ratio_floor{pool="a"}
        values: 1.1x9 1.4x40
      - series: packd_bins_in_use{pool="a"}
        values: 100x50
      - series: packd_competitive_ratio_floor{pool="tiny"}
        values: 2x50
      - series: packd_bins_in_use{pool="tiny"}
        values: 2x50
    alert_rule_test:
      - { alertname: PackdPackingWasteful, eval_time: 35m, exp_alerts: [] }
      - alertname: PackdPackingWasteful
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, pool: a }
            exp_annotations:
              summary: The pool costs over a quarter more than a packing that the solver has found.
              action: See `packd plan show` and apply the plan, allow more moves, or use the adaptive policy.

  - interval: 1m
    input_series:
      - series: packd_moves_dropped_total{pool="a"}
        values: 0+5x60
      - series: packd_moves_total{pool="a"}
        values: 0+20x19 400x40
    alert_rule_test:
      - { alertname: PackdMovesFailing, eval_time: 30m, exp_alerts: [] }
      - alertname: PackdMovesFailing
        eval_time: 55m
        exp_alerts:
          - exp_labels: { severity: warning, pool: a }
            exp_annotations:
              summary: Most planned moves are dropped.
              action: Check the program that carries out and confirms moves, or raise move_timeout_seconds.

  - interval: 1m
    input_series:
      - series: packd_request_duration_seconds_bucket{kind="stream",le="0.25"}
        values: 0+100x19 2000+90x20
      - series: packd_request_duration_seconds_bucket{kind="stream",le="1"}
        values: 0+100x40
      - series: packd_request_duration_seconds_bucket{kind="stream",le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: PackdSlowAnswers, eval_time: 20m, exp_alerts: [] }
      - alertname: PackdSlowAnswers
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, kind: stream }
            exp_annotations:
              summary: One answer in a hundred takes over 250 ms.
              action: If packd_sync_duration_seconds is high too, the store is slow. If not, the daemon needs more CPU.

  - interval: 1m
    input_series:
      - series: packd_access_reload_failed
        values: 0 1 0x7 1x9
    alert_rule_test:
      - { alertname: PackdCredentialsStale, eval_time: 2m, exp_alerts: [] }
      - alertname: PackdCredentialsStale
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: A token or certificate file is bad, so an older one is in force.
              action: Mend the file that the log names. Until then removed tokens still work, and a restart fails.

  - interval: 1m
    input_series:
      - series: packd_cluster_lease_held{job="packd"}
        values: 1 0 1x7 0x9
    alert_rule_test:
      - { alertname: PackdLeaseLost, eval_time: 2m, exp_alerts: [] }
      - alertname: PackdLeaseLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: packd }
            exp_annotations:
              summary: A daemon has no lease in etcd, and serves nothing.
              action: Get /readyz for the cause. If every daemon is affected, restore the quorum of etcd; if one, check its way to etcd.

  - interval: 1m
    input_series:
      - series: packd_cluster_pools_unowned{job="packd"}
        values: 0 1 0x7 2x9
      - series: packd_cluster_lease_held{job="packd"}
        values: 1x19
    alert_rule_test:
      - { alertname: PackdPoolsUnowned, eval_time: 2m, exp_alerts: [] }
      - alertname: PackdPoolsUnowned
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: packd }
            exp_annotations:
              summary: Some pools have had no owner for a minute.
              action: Run `packd cluster status`, and check that etcd takes writes and is not full.

  - interval: 1m
    input_series:
      - series: packd_cluster_pools_unreadable{job="packd"}
        values: 0 1 0x7 1x9
    alert_rule_test:
      - { alertname: PackdPoolUnreadable, eval_time: 2m, exp_alerts: [] }
      - alertname: PackdPoolUnreadable
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: packd }
            exp_annotations:
              summary: A daemon owns a pool that it cannot read from etcd.
              action: Look for "the pool cannot be read" in its log. After damage, restore the pool from a backup.

  - interval: 1m
    input_series:
      - series: packd_cluster_members{job="packd"}
        values: 3 1 3x7 1x9
      - series: packd_cluster_lease_held{job="packd"}
        values: 1x19
    alert_rule_test:
      - { alertname: PackdNoStandby, eval_time: 2m, exp_alerts: [] }
      - alertname: PackdNoStandby
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: packd }
            exp_annotations:
              summary: The cluster is down to one daemon, so a crash would stop the service.
              action: Run `packd cluster status`, and start the daemons that are missing.

  - interval: 1m
    input_series:
      - series: packd_cluster_lease_lapses_total{job="packd"}
        values: 0 1x8 2+1x9
    alert_rule_test:
      - { alertname: PackdLeaseFlapping, eval_time: 8m, exp_alerts: [] }
      - alertname: PackdLeaseFlapping
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: warning, job: packd }
            exp_annotations:
              summary: A daemon keeps losing its lease, and its pools keep moving.
              action: Check the latency of etcd and whether the daemon is starved of CPU, or raise lease_seconds.

  - interval: 1m
    input_series:
      - series: packd_store_full
        values: 0x9 1x9
    alert_rule_test:
      - { alertname: PackdStoreFull, eval_time: 9m, exp_alerts: [] }
      - alertname: PackdStoreFull
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: The store is out of room, so new items are refused.
              action: Add room, release items or delete a pool. On etcd, then run `packd cluster reclaim`.

  - interval: 1m
    input_series:
      - series: packd_pools_memory_bytes
        values: 70x9 90x9
      - series: packd_pools_memory_limit_bytes
        values: 100x19
    alert_rule_test:
      - { alertname: PackdMemoryNearlyFull, eval_time: 9m, exp_alerts: [] }
      - alertname: PackdMemoryNearlyFull
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The pools take most of the memory that they may.
              action: Give the daemon more memory, or move pools to other daemons, before new items are refused.

  - interval: 1m
    input_series:
      - series: packd_short_classes{pool="a"}
        values: 0x9 2x9
    alert_rule_test:
      - { alertname: PackdCopiesShort, eval_time: 9m, exp_alerts: [] }
      - alertname: PackdCopiesShort
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, pool: a }
            exp_annotations:
              summary: Some classes have fewer copies than their copies_min.
              action: See which with `packd class list`, and add bins that meet their rules.

  - interval: 1m
    input_series:
      - series: packd_stranded_items{pool="a"}
        values: 0x9 2x9
    alert_rule_test:
      - { alertname: PackdItemsStranded, eval_time: 9m, exp_alerts: [] }
      - alertname: PackdItemsStranded
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, pool: a }
            exp_annotations:
              summary: Items are in bins that their rules forbid.
              action: See which with `packd item list --stranded`, and apply a plan or add bins that meet their rules.

  # A fleet that is paid for gains nothing from empty bins.
  - interval: 1m
    input_series:
      - series: packd_competitive_ratio_floor{pool="a"}
        values: 2x60
      - series: packd_bins_in_use{pool="a"}
        values: 100x60
      - series: packd_objective_info{pool="a",objective="loads"}
        values: 1x60
    alert_rule_test:
      - { alertname: PackdPackingWasteful, eval_time: 50m, exp_alerts: [] }
