# Run with: promtool test rules castvote.rules.test.yml
# Each fault begins at minute 10, beside series that must stay quiet.
rule_files:
  - castvote.rules.yml

tests:
  - name: CastvoteDaemonDown
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="arb"}'
        values: 1x9 0x60
      - series: 'up{job="qdevice",instance="good"}'
        values: 1x70
      - series: 'up{job="other",instance="x"}'
        values: 0x70
    alert_rule_test:
      - { eval_time: 11m, alertname: CastvoteDaemonDown, exp_alerts: [] }
      - eval_time: 12m
        alertname: CastvoteDaemonDown
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, severity: critical }
            exp_annotations:
              summary: qnetd on arb does not answer
              description: Check that the daemon runs, with --http, and that Prometheus can reach it.

  - name: a cluster leaves, and returns
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="arb"}'
        values: 1x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x9 0x9 2x9
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="good"}'
        values: 2x70
    alert_rule_test:
      - { eval_time: 11m, alertname: QnetdClusterVanished, exp_alerts: [] }
      - eval_time: 12m
        alertname: QnetdClusterVanished
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: critical }
            exp_annotations:
              summary: No node of cluster bad is connected
              description: Unless the cluster was stopped on purpose, run castvote status on its nodes.
      - { eval_time: 21m, alertname: QnetdClusterVanished, exp_alerts: [] }

  - name: a cluster stays away after the arbitrator restarts
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="arb"}'
        values: 1x1500
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x9 stale
    alert_rule_test:
      - { eval_time: 11m, alertname: QnetdClusterVanished, exp_alerts: [] }
      - eval_time: 12m
        alertname: QnetdClusterVanished
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: critical }
            exp_annotations:
              summary: No node of cluster bad is connected
              description: Unless the cluster was stopped on purpose, run castvote status on its nodes.
      - eval_time: 23h
        alertname: QnetdClusterVanished
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: critical }
            exp_annotations:
              summary: No node of cluster bad is connected
              description: Unless the cluster was stopped on purpose, run castvote status on its nodes.
      - { eval_time: 1460m, alertname: QnetdClusterVanished, exp_alerts: [] }

  - name: an arbitrator that is down raises one alert, not one for each cluster
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="arb"}'
        values: 1x9 0x60
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x9 stale
    alert_rule_test:
      - { eval_time: 20m, alertname: QnetdClusterVanished, exp_alerts: [] }

  - name: QnetdNodeMissing
    interval: 1m
    input_series:
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x9 1x60
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="good"}'
        values: 2x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="gone"}'
        values: 0x70
      - series: 'qnetd_cluster_configured_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x70
      - series: 'qnetd_cluster_configured_nodes{job="qnetd",instance="arb",cluster="good"}'
        values: 2x70
      - series: 'qnetd_cluster_configured_nodes{job="qnetd",instance="arb",cluster="gone"}'
        values: 2x70
    alert_rule_test:
      - { eval_time: 14m, alertname: QnetdNodeMissing, exp_alerts: [] }
      - eval_time: 15m
        alertname: QnetdNodeMissing
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: warning }
            exp_annotations:
              summary: Cluster bad has a node that is not connected
              description: Run castvote status on the arbitrator to see which, and then on that node.

  - name: QnetdVoteWithheld
    interval: 1m
    input_series:
      - series: 'qnetd_cluster_voting_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x9 0x60
      - series: 'qnetd_cluster_voting_nodes{job="qnetd",instance="arb",cluster="good"}'
        values: 1x70
      - series: 'qnetd_cluster_voting_nodes{job="qnetd",instance="arb",cluster="gone"}'
        values: 0x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 2x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="good"}'
        values: 2x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="gone"}'
        values: 0x70
    alert_rule_test:
      - { eval_time: 11m, alertname: QnetdVoteWithheld, exp_alerts: [] }
      - eval_time: 12m
        alertname: QnetdVoteWithheld
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: critical }
            exp_annotations:
              summary: No node of cluster bad has the vote
              description: Run castvote status on the arbitrator for the reason.

  - name: QnetdClusterSplit
    interval: 1m
    input_series:
      - series: 'qnetd_cluster_partitions{job="qnetd",instance="arb",cluster="bad"}'
        values: 1x9 2x60
      - series: 'qnetd_cluster_partitions{job="qnetd",instance="arb",cluster="good"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 11m, alertname: QnetdClusterSplit, exp_alerts: [] }
      - eval_time: 12m
        alertname: QnetdClusterSplit
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: critical }
            exp_annotations:
              summary: Cluster bad is split
              description: Repair the network between the nodes. corosync-cfgtool -s on a node shows its links.

  - name: QnetdRefusingPeers
    interval: 1m
    input_series:
      - series: 'qnetd_refusals_total{job="qnetd",instance="arb",cause="certificate"}'
        values: 0x9 1+1x60
      - series: 'qnetd_refusals_total{job="qnetd",instance="arb",cause="limit"}'
        values: 0x9 1x60
    alert_rule_test:
      - { eval_time: 24m, alertname: QnetdRefusingPeers, exp_alerts: [] }
      - eval_time: 25m
        alertname: QnetdRefusingPeers
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cause: certificate, severity: warning }
            exp_annotations:
              summary: arb keeps refusing peers (certificate)
              description: Run castvote events on the arbitrator for their addresses and the remedy.

  - name: castvote doctor, run every minute, is no refusal to alert on
    interval: 1m
    input_series:
      - series: 'qnetd_refusals_total{job="qnetd",instance="arb",cause="initRequired"}'
        values: 0+1x60
    alert_rule_test:
      - { eval_time: 45m, alertname: QnetdRefusingPeers, exp_alerts: [] }

  - name: QnetdMetricsIncomplete
    interval: 1m
    input_series:
      - series: 'qnetd_omitted_names{job="qnetd",instance="arb"}'
        values: 0x9 3x60
    alert_rule_test:
      - { eval_time: 24m, alertname: QnetdMetricsIncomplete, exp_alerts: [] }
      - eval_time: 25m
        alertname: QnetdMetricsIncomplete
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, severity: warning }
            exp_annotations:
              summary: Some clusters on arb have no metrics
              description: The limit on names is reached. Give the clusters certificates, and keep strangers out with -s req.

  - name: QdeviceNoVote
    interval: 1m
    input_series:
      - series: 'qdevice_has_vote{job="qdevice",instance="bad"}'
        values: 1x9 0x60
      - series: 'qdevice_has_vote{job="qdevice",instance="good"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 11m, alertname: QdeviceNoVote, exp_alerts: [] }
      - eval_time: 12m
        alertname: QdeviceNoVote
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: critical }
            exp_annotations:
              summary: bad does not have the arbitrator's vote
              description: Run castvote status there for the reason.

  - name: QdeviceLinkDown
    interval: 1m
    input_series:
      - series: 'qdevice_link_up{job="qdevice",instance="bad"}'
        values: 1x9 0x60
      - series: 'qdevice_link_up{job="qdevice",instance="good"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 11m, alertname: QdeviceLinkDown, exp_alerts: [] }
      - eval_time: 12m
        alertname: QdeviceLinkDown
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: bad is not connected to the arbitrator
              description: Run castvote status there for the reason.

  - name: QdevicePathDown
    interval: 1m
    input_series:
      - series: 'qdevice_path_up{job="qdevice",instance="bad",endpoint="b:5403"}'
        values: 1x9 0x60
      - series: 'qdevice_path_up{job="qdevice",instance="good",endpoint="b:5403"}'
        values: 1x70
      - series: 'qdevice_link_up{job="qdevice",instance="bad"}'
        values: 1x70
      - series: 'qdevice_link_up{job="qdevice",instance="good"}'
        values: 1x70
      - series: 'qdevice_link_up{job="qdevice",instance="cut"}'
        values: 0x70
      - series: 'qdevice_path_up{job="qdevice",instance="cut",endpoint="b:5403"}'
        values: 0x70
    alert_rule_test:
      - { eval_time: 24m, alertname: QdevicePathDown, exp_alerts: [] }
      - eval_time: 25m
        alertname: QdevicePathDown
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, endpoint: "b:5403", severity: warning }
            exp_annotations:
              summary: bad cannot use its path to b:5403
              description: Another path carries the vote. Run castvote status there for the reason.

  - name: QdeviceLinkFlapping
    interval: 1m
    input_series:
      - series: 'qdevice_link_losses_total{job="qdevice",instance="bad"}'
        values: 0x9 5x60
      - series: 'qdevice_link_losses_total{job="qdevice",instance="good"}'
        values: 0x9 1x60
    alert_rule_test:
      - { eval_time: 14m, alertname: QdeviceLinkFlapping, exp_alerts: [] }
      - eval_time: 15m
        alertname: QdeviceLinkFlapping
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: bad keeps losing the arbitrator
              description: Run castvote events there, and check the network between.

  - name: QdeviceCannotLoseNode
    interval: 1m
    input_series:
      - series: 'qdevice_survives_node_loss{job="qdevice",instance="bad"}'
        values: 1x9 0x60
      - series: 'qdevice_survives_node_loss{job="qdevice",instance="good"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 24m, alertname: QdeviceCannotLoseNode, exp_alerts: [] }
      - eval_time: 25m
        alertname: QdeviceCannotLoseNode
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: The cluster of bad would not survive losing a node
              description: Run castvote status there for the reason and the remedy.

  - name: QdeviceHeuristicFailing
    interval: 1m
    input_series:
      - series: 'qdevice_heuristic_passed{job="qdevice",instance="bad",name="ping"}'
        values: 1x9 0x60
      - series: 'qdevice_heuristic_passed{job="qdevice",instance="good",name="ping"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 14m, alertname: QdeviceHeuristicFailing, exp_alerts: [] }
      - eval_time: 15m
        alertname: QdeviceHeuristicFailing
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, name: ping, severity: warning }
            exp_annotations:
              summary: Heuristic ping fails on bad
              description: This node counts for less in a split. Run castvote status there for the output.

  - name: CastvoteCertificateExpiring
    interval: 1m
    input_series:
      - series: 'qnetd_certificate_expiry_timestamp_seconds{job="qnetd",instance="arb",certificate="ca"}'
        values: 2592570x70
      - series: 'qdevice_certificate_expiry_timestamp_seconds{job="qdevice",instance="bad",certificate="own"}'
        values: 2592570x70
      - series: 'qdevice_certificate_expiry_timestamp_seconds{job="qdevice",instance="good",certificate="own"}'
        values: 2678400x70
    alert_rule_test:
      - { eval_time: 14m, alertname: CastvoteCertificateExpiring, exp_alerts: [] }
      - eval_time: 15m
        alertname: CastvoteCertificateExpiring
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, certificate: ca, severity: warning }
            exp_annotations:
              summary: The ca certificate on arb has under 30 days left
              description: The arbitrator refuses a node whose certificate or CA has expired. The daemon's log says how to renew it.
          - exp_labels: { job: qdevice, instance: bad, certificate: own, severity: warning }
            exp_annotations:
              summary: The own certificate on bad has under 30 days left
              description: The arbitrator refuses a node whose certificate or CA has expired. The daemon's log says how to renew it.

  - name: QdeviceTwoArbitrators
    interval: 1m
    input_series:
      - series: 'qdevice_arbitrator_conflict{job="qdevice",instance="bad",endpoint="192.0.2.9:5403"}'
        values: 0x9 1x9 0x9
      - series: 'qdevice_arbitrator_conflict{job="qdevice",instance="good",endpoint="192.0.2.9:5403"}'
        values: 0x30
    alert_rule_test:
      - { eval_time: 9m, alertname: QdeviceTwoArbitrators, exp_alerts: [] }
      - eval_time: 10m
        alertname: QdeviceTwoArbitrators
        exp_alerts:
          - exp_labels:
              { job: qdevice, instance: bad, endpoint: "192.0.2.9:5403", severity: critical }
            exp_annotations:
              summary: bad uses the arbitrator at 192.0.2.9:5403, and a peer uses another
              description: A split would leave both halves quorate. Stop the qnetd that should not run. castvote status there lists each node's address.
      - { eval_time: 20m, alertname: QdeviceTwoArbitrators, exp_alerts: [] }

  - name: QdeviceTwoClusterNames
    interval: 1m
    input_series:
      - series: 'qdevice_cluster_name_conflict{job="qdevice",instance="bad",cluster="shop"}'
        values: 0x9 1x9
      - series: 'qdevice_cluster_name_conflict{job="qdevice",instance="good",cluster="lab"}'
        values: 0x20
    alert_rule_test:
      - { eval_time: 9m, alertname: QdeviceTwoClusterNames, exp_alerts: [] }
      - eval_time: 10m
        alertname: QdeviceTwoClusterNames
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, cluster: shop, severity: critical }
            exp_annotations:
              summary: bad has the cluster_name shop, and a peer has another
              description: A split would leave both halves quorate. Give every node the same name. castvote status there lists each node's.

  - name: QnetdRegisterDamaged
    interval: 1m
    input_series:
      - series: 'qnetd_register_usable{job="qnetd",instance="bad"}'
        values: 1x9 0x9
      - series: 'qnetd_register_usable{job="qnetd",instance="good"}'
        values: 1x20
    alert_rule_test:
      - { eval_time: 10m, alertname: QnetdRegisterDamaged, exp_alerts: [] }
      - eval_time: 11m
        alertname: QnetdRegisterDamaged
        exp_alerts:
          - exp_labels: { job: qnetd, instance: bad, severity: warning }
            exp_annotations:
              summary: The arbitrator bad cannot read its register
              description: Voting goes on, but nothing can join, and revoked clusters may get back in. castvote status there has the remedy.
