groups:
  - name: castvote
    rules:
      - alert: CastvoteDaemonDown
        expr: up{job=~"qnetd|qdevice"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} on {{ $labels.instance }} does not answer"
          description: Check that the daemon runs, with --http, and that Prometheus can reach it.

      # Looks back a day, because an arbitrator that restarts forgets which clusters it had.
      - alert: QnetdClusterVanished
        expr: |
          max_over_time(qnetd_cluster_connected_nodes[1d]) > 0
          unless qnetd_cluster_connected_nodes > 0
          and on (job, instance) up == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No node of cluster {{ $labels.cluster }} is connected"
          description: Unless the cluster was stopped on purpose, run castvote status on its nodes.

      - alert: QnetdNodeMissing
        expr: 0 < qnetd_cluster_connected_nodes < qnetd_cluster_configured_nodes
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Cluster {{ $labels.cluster }} has a node that is not connected"
          description: Run castvote status on the arbitrator to see which, and then on that node.

      - alert: QnetdVoteWithheld
        expr: qnetd_cluster_voting_nodes == 0 and qnetd_cluster_connected_nodes > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No node of cluster {{ $labels.cluster }} has the vote"
          description: Run castvote status on the arbitrator for the reason.

      - alert: QnetdClusterSplit
        expr: qnetd_cluster_partitions > 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Cluster {{ $labels.cluster }} is split"
          description: Repair the network between the nodes. corosync-cfgtool -s on a node shows its links.

      - alert: QnetdRefusingPeers
        # Each run of castvote doctor ends in an initRequired.
        expr: increase(qnetd_refusals_total{cause!="initRequired"}[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing peers ({{ $labels.cause }})"
          description: Run castvote events on the arbitrator for their addresses and the remedy.

      - alert: QnetdMetricsIncomplete
        expr: qnetd_omitted_names > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Some clusters on {{ $labels.instance }} have no metrics"
          description: The limit on names is reached. Give the clusters certificates, and keep strangers out with -s req.

      - alert: QdeviceNoVote
        expr: qdevice_has_vote == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not have the arbitrator's vote"
          description: Run castvote status there for the reason.

      # These two do not wait: the nodes have already ruled out a restart.
      - alert: QdeviceTwoArbitrators
        expr: qdevice_arbitrator_conflict == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} uses the arbitrator at {{ $labels.endpoint }}, and a peer uses another"
          description: A split would leave both halves quorate. Stop the qnetd that should not run. castvote status there lists each node's address.

      - alert: QdeviceTwoClusterNames
        expr: qdevice_cluster_name_conflict == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has the cluster_name {{ $labels.cluster }}, and a peer has another"
          description: A split would leave both halves quorate. Give every node the same name. castvote status there lists each node's.

      - alert: QdeviceLinkDown
        expr: qdevice_link_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not connected to the arbitrator"
          description: Run castvote status there for the reason.

      - alert: QdevicePathDown
        expr: qdevice_path_up == 0 and on (job, instance) qdevice_link_up == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use its path to {{ $labels.endpoint }}"
          description: Another path carries the vote. Run castvote status there for the reason.

      - alert: QdeviceLinkFlapping
        expr: increase(qdevice_link_losses_total[30m]) > 3
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps losing the arbitrator"
          description: Run castvote events there, and check the network between.

      - alert: QdeviceCannotLoseNode
        expr: qdevice_survives_node_loss == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The cluster of {{ $labels.instance }} would not survive losing a node"
          description: Run castvote status there for the reason and the remedy.

      - alert: QdeviceHeuristicFailing
        expr: qdevice_heuristic_passed == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Heuristic {{ $labels.name }} fails on {{ $labels.instance }}"
          description: This node counts for less in a split. Run castvote status there for the output.

      - alert: CastvoteCertificateExpiring
        expr: |
          (qnetd_certificate_expiry_timestamp_seconds or qdevice_certificate_expiry_timestamp_seconds)
          - time() < 30 * 86400
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.certificate }} certificate on {{ $labels.instance }} has under 30 days left"
          description: The arbitrator refuses a node whose certificate or CA has expired. The daemon's log says how to renew it.

      - alert: QnetdRegisterDamaged
        expr: qnetd_register_usable == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The arbitrator {{ $labels.instance }} cannot read its register"
          description: Voting goes on, but nothing can join, and revoked clusters may get back in. castvote status there has the remedy.
