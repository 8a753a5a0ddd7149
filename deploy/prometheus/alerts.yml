groups:
  - name: packd
    rules:
      - alert: PackdDown
        expr: up{job="packd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape the daemon.
          action: Read the end of its log, which names what kept it from starting. If it runs, check the scrape job's token and certificate.

      - alert: PackdPoolDown
        expr: packd_pool_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A pool takes no commands.
          action: Get /readyz for the cause. After a full disk or a lost store, the pool comes back by itself once writes work.

      - alert: PackdWritesFailing
        expr: increase(packd_pool_failures_total[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: Pools keep failing and being read back.
          action: Look for "the pool stopped taking commands" in the log, and check the room and health of the disk.

      - alert: PackdItemsLost
        expr: increase(packd_items_lost_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A bin failed, and some of its items fitted nowhere else.
          action: Add bins with `packd bin put`, then have the clients place those items again.

      - alert: PackdOutOfRoom
        expr: rate(packd_refusals_total{reason=~"no_room|pool_full"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A pool keeps refusing items for lack of room.
          action: For no_room, add bins, raise a bin type's limit or apply a plan. For pool_full, the refusal names the limit.

      - alert: PackdPackingWasteful
        expr: packd_competitive_ratio_floor > 1.25 and packd_bins_in_use >= 20 unless ignoring (objective) packd_objective_info{objective="loads"}
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The pool costs over a quarter more than a packing that the solver has found.
          action: See `packd plan show` and apply the plan, allow more moves, or use the adaptive policy.

      - alert: PackdStoreFull
        expr: packd_store_full == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The store is out of room, so new items are refused.
          action: Add room, release items or delete a pool. On etcd, then run `packd cluster reclaim`.

      - alert: PackdMemoryNearlyFull
        expr: packd_pools_memory_bytes > 0.8 * packd_pools_memory_limit_bytes
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The pools take most of the memory that they may.
          action: Give the daemon more memory, or move pools to other daemons, before new items are refused.

      - alert: PackdCopiesShort
        expr: packd_short_classes > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Some classes have fewer copies than their copies_min.
          action: See which with `packd class list`, and add bins that meet their rules.

      - alert: PackdItemsStranded
        expr: packd_stranded_items > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Items are in bins that their rules forbid.
          action: See which with `packd item list --stranded`, and apply a plan or add bins that meet their rules.

      - alert: PackdMovesFailing
        expr: rate(packd_moves_dropped_total[15m]) > 3 * rate(packd_moves_total[15m])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Most planned moves are dropped.
          action: Check the program that carries out and confirms moves, or raise move_timeout_seconds.

      - alert: PackdSlowAnswers
        expr: histogram_quantile(0.99, rate(packd_request_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One answer in a hundred takes over 250 ms.
          action: If packd_sync_duration_seconds is high too, the store is slow. If not, the daemon needs more CPU.

      - alert: PackdCredentialsStale
        expr: packd_access_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A token or certificate file is bad, so an older one is in force.
          action: Mend the file that the log names. Until then removed tokens still work, and a restart fails.

  # These have data only where daemons run on etcd.
  - name: packd-cluster
    rules:
      - alert: PackdLeaseLost
        expr: packd_cluster_lease_held == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A daemon has no lease in etcd, and serves nothing.
          action: Get /readyz for the cause. If every daemon is affected, restore the quorum of etcd; if one, check its way to etcd.

      - alert: PackdPoolsUnowned
        expr: max by (job) (packd_cluster_pools_unowned and packd_cluster_lease_held == 1) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Some pools have had no owner for a minute.
          action: Run `packd cluster status`, and check that etcd takes writes and is not full.

      - alert: PackdPoolUnreadable
        expr: packd_cluster_pools_unreadable > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A daemon owns a pool that it cannot read from etcd.
          action: Look for "the pool cannot be read" in its log. After damage, restore the pool from a backup.

      - alert: PackdNoStandby
        expr: max by (job) (packd_cluster_members and packd_cluster_lease_held == 1) < 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The cluster is down to one daemon, so a crash would stop the service.
          action: Run `packd cluster status`, and start the daemons that are missing.

      - alert: PackdLeaseFlapping
        expr: increase(packd_cluster_lease_lapses_total[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: A daemon keeps losing its lease, and its pools keep moving.
          action: Check the latency of etcd and whether the daemon is starved of CPU, or raise lease_seconds.
