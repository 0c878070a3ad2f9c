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
              findings: ""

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
              findings: ""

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
              findings: ""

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

  - name: QdeviceRenewalFailing
    interval: 1m
    input_series:
      - series: 'qdevice_certificate_renewal_due{job="qdevice",instance="bad"}'
        values: 0x9 1x60
      - series: 'qdevice_link_up{job="qdevice",instance="bad"}'
        values: 1x70
      - series: 'qdevice_certificate_renewal_due{job="qdevice",instance="unlinked"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 24m, alertname: QdeviceRenewalFailing, exp_alerts: [] }
      - eval_time: 25m
        alertname: QdeviceRenewalFailing
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: The certificate of bad has not renewed itself
              description: It has half of its life left, and the daemon tries every 6 hours. castvote events there has the cause.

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

  - name: a cluster that stops in order is no alarm, even after the arbitrator restarts
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="arb"}'
        values: 1x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="good"}'
        values: 2x9 0x9 stale
      - series: 'qnetd_cluster_retired{job="qnetd",instance="arb",cluster="good"}'
        values: 0x9 1x9 stale
    alert_rule_test:
      - { eval_time: 15m, alertname: QnetdClusterVanished, exp_alerts: [] }
      - { eval_time: 40m, alertname: QnetdClusterVanished, exp_alerts: [] }

  - name: a lost cluster is an alarm while the arbitrator keeps it, though no day shows it connected
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="arb"}'
        values: 1x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="bad"}'
        values: 0x70
      - series: 'qnetd_cluster_retired{job="qnetd",instance="arb",cluster="bad"}'
        values: 0x70
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="bad",code="clusterLost",severity="critical"}'
        values: 1x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="arb",cluster="maybe-stopped"}'
        values: 0x70
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="maybe-stopped",code="clusterLost",severity="warning"}'
        values: 1x70
    alert_rule_test:
      - eval_time: 30m
        alertname: QnetdClusterVanished
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, cluster: bad, severity: critical }
            exp_annotations:
              summary: No node of cluster bad is connected
              description: Unless the cluster was stopped on purpose, run castvote status on its nodes.
      - { eval_time: 30m, alertname: QnetdFinding, exp_alerts: [] }

  - name: a node's alerts name its findings, which raise no alert of their own
    interval: 1m
    input_series:
      - series: 'qdevice_has_vote{job="qdevice",instance="bad"}'
        values: 1x9 0x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="noVote",severity="critical"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="linkForeignCa",severity="critical"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="configInvalid",severity="warning"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="peerUnknown",severity="note"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="peer",code="qdeviceMissing",severity="critical"}'
        values: _x10 1x60
    alert_rule_test:
      - eval_time: 30m
        alertname: QdeviceNoVote
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: critical }
            exp_annotations:
              summary: bad does not have the arbitrator's vote
              description: Run castvote status there for the reason.
              findings: configInvalid, linkForeignCa, noVote
      - { eval_time: 30m, alertname: QdeviceFinding, exp_alerts: [] }
      - { eval_time: 30m, alertname: QdeviceConfigInvalid, exp_alerts: [] }

  - name: QnetdRegisterGone
    interval: 1m
    input_series:
      - series: 'qnetd_finding{job="qnetd",instance="arb",code="registerGone",severity="warning"}'
        values: _x10 1x60
    alert_rule_test:
      - { eval_time: 10m, alertname: QnetdRegisterGone, exp_alerts: [] }
      - eval_time: 11m
        alertname: QnetdRegisterGone
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, severity: warning }
            exp_annotations:
              summary: The register of the arbitrator arb has been deleted, or cannot be saved
              description: Revoked clusters may get back in. castvote status there has the remedy.

  - name: QnetdClustersUnseen
    interval: 1m
    input_series:
      - series: 'qnetd_finding{job="qnetd",instance="arb",code="clustersUnseen",severity="warning"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="paged",code="clustersUnseen",severity="warning"}'
        values: _x10 1x60
      - series: 'up{job="qnetd",instance="paged"}'
        values: 1x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="paged",cluster="bad"}'
        values: 2x9 stale
    alert_rule_test:
      - { eval_time: 24m, alertname: QnetdClustersUnseen, exp_alerts: [] }
      - eval_time: 25m
        alertname: QnetdClustersUnseen
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, severity: warning }
            exp_annotations:
              summary: A cluster that joined arb has not connected since its restart
              description: castvote status there names it. If it has left for good, run castvote revoke.

  - name: QnetdClusterCannotLoseNode
    interval: 1m
    input_series:
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="bad",code="arbitratorOnNode",severity="critical"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="scraped",code="arbitratorOnNode",severity="critical"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="four",code="arbitratorOnNode",severity="warning"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="three",code="oddNodes",severity="warning"}'
        values: _x10 1x60
      - series: 'qdevice_info{job="qdevice",instance="bad",cluster="scraped"}'
        values: 1x70
      - series: 'qdevice_survives_node_loss{job="qdevice",instance="bad"}'
        values: 0x70
    alert_rule_test:
      - { eval_time: 24m, alertname: QnetdClusterCannotLoseNode, exp_alerts: [] }
      - eval_time: 25m
        alertname: QnetdClusterCannotLoseNode
        exp_alerts:
          - exp_labels:
              { job: qnetd, instance: arb, cluster: bad, code: arbitratorOnNode, severity: warning }
            exp_annotations:
              summary: Cluster bad is set up so that one fault can stop it (arbitratorOnNode)
              description: Run castvote status on the arbitrator for the reason and the remedy.

  - name: the test algorithm is an alert from either host, and an odd number of nodes from neither
    interval: 1m
    input_series:
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="bad",code="testAlgorithm",severity="critical"}'
        values: 1x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="testAlgorithm",severity="critical"}'
        values: 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="three",code="oddNodes",severity="warning"}'
        values: 1x60
      - series: 'qdevice_finding{job="qdevice",instance="three",code="oddNodes",severity="warning"}'
        values: 1x60
    alert_rule_test:
      - eval_time: 30m
        alertname: QnetdFinding
        exp_alerts:
          - exp_labels:
              { job: qnetd, instance: arb, cluster: bad, code: testAlgorithm, severity: critical }
            exp_annotations:
              summary: arb reports testAlgorithm for cluster bad
              description: Run castvote status there for the cause and the remedy.
      - eval_time: 30m
        alertname: QdeviceFinding
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, code: testAlgorithm, severity: critical }
            exp_annotations:
              summary: bad reports testAlgorithm
              description: Run castvote status there for the cause and the remedy.

  - name: QdeviceVoteFlapping
    interval: 1m
    input_series:
      - series: 'qdevice_vote_losses_total{job="qdevice",instance="bad"}'
        values: 0x9 5x60
      - series: 'qdevice_link_losses_total{job="qdevice",instance="bad"}'
        values: 0x70
      - series: 'qdevice_vote_losses_total{job="qdevice",instance="unlinked"}'
        values: 0x9 5x60
      - series: 'qdevice_link_losses_total{job="qdevice",instance="unlinked"}'
        values: 0x9 5x60
    alert_rule_test:
      - { eval_time: 14m, alertname: QdeviceVoteFlapping, exp_alerts: [] }
      - eval_time: 15m
        alertname: QdeviceVoteFlapping
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: bad keeps losing the vote, though not the arbitrator
              description: Its lease runs out, or its ring keeps changing. castvote events there says which.

  - name: QdeviceRestartNeeded
    interval: 1m
    input_series:
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="restartNeeded",severity="warning"}'
        values: _x10 1x60
    alert_rule_test:
      - { eval_time: 24m, alertname: QdeviceRestartNeeded, exp_alerts: [] }
      - eval_time: 25m
        alertname: QdeviceRestartNeeded
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: bad does not run with the settings in corosync.conf
              description: A change has not been taken up. castvote status there says why, and whether a restart would help.

  - name: QdeviceConfigInvalid
    interval: 1m
    input_series:
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="configInvalid",severity="warning"}'
        values: _x10 1x60
      - series: 'qdevice_has_vote{job="qdevice",instance="bad"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 14m, alertname: QdeviceConfigInvalid, exp_alerts: [] }
      - eval_time: 15m
        alertname: QdeviceConfigInvalid
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: bad has refused a change to corosync.conf
              description: It votes with its old settings, and will not vote after a restart. Run castvote check there.

  - name: QdeviceNodesDiffer
    interval: 1m
    input_series:
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="nodesDiffer",severity="warning"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="paged",code="nodesDiffer",severity="critical"}'
        values: _x10 1x60
      - series: 'qdevice_cluster_name_conflict{job="qdevice",instance="paged",cluster="lab"}'
        values: 1x70
    alert_rule_test:
      - { eval_time: 24m, alertname: QdeviceNodesDiffer, exp_alerts: [] }
      - eval_time: 25m
        alertname: QdeviceNodesDiffer
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, severity: warning }
            exp_annotations:
              summary: bad and a peer have different settings for the arbitrator
              description: castvote status there lists each node's.

  - name: QnetdFinding
    interval: 1m
    input_series:
      - series: 'qnetd_finding{job="qnetd",instance="arb",code="certificateStore",severity="warning"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="bad",code="noVote",severity="critical"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="paged",code="noVote",severity="critical"}'
        values: _x10 1x60
      - series: 'qnetd_cluster_voting_nodes{job="qnetd",instance="arb",cluster="paged"}'
        values: 0x70
      - series: 'qnetd_finding{job="qnetd",instance="arb",code="refusals",severity="critical"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",code="handoverImmediate",severity="warning"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="arb",cluster="good",code="unsettled",severity="note"}'
        values: _x10 1x60
    alert_rule_test:
      - { eval_time: 14m, alertname: QnetdFinding, exp_alerts: [] }
      - eval_time: 15m
        alertname: QnetdFinding
        exp_alerts:
          - exp_labels: { job: qnetd, instance: arb, code: certificateStore, severity: warning }
            exp_annotations:
              summary: arb reports certificateStore
              description: Run castvote status there for the cause and the remedy.
          - exp_labels:
              { job: qnetd, instance: arb, cluster: bad, code: noVote, severity: critical }
            exp_annotations:
              summary: arb reports noVote for cluster bad
              description: Run castvote status there for the cause and the remedy.

  - name: QdeviceFinding
    interval: 1m
    input_series:
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="waitForAll",severity="critical"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="restartNeeded",severity="warning"}'
        values: _x10 1x60
      - series: 'qdevice_finding{job="qdevice",instance="bad",code="certificateExpiry",severity="warning"}'
        values: _x10 1x60
      - series: 'qnetd_certificate_expiry_timestamp_seconds{job="qnetd",instance="arb",certificate="own"}'
        values: 0x70
    alert_rule_test:
      - { eval_time: 14m, alertname: QdeviceFinding, exp_alerts: [] }
      - eval_time: 15m
        alertname: QdeviceFinding
        exp_alerts:
          - exp_labels: { job: qdevice, instance: bad, code: waitForAll, severity: critical }
            exp_annotations:
              summary: bad reports waitForAll
              description: Run castvote status there for the cause and the remedy.

  - name: a group's clusters move to the next owner, but for one
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="a"}'
        values: 1x70
      - series: 'up{job="qnetd",instance="b"}'
        values: 1x70
      - series: 'qnetd_group_info{job="qnetd",instance="a",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_info{job="qnetd",instance="b",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_is_owner{job="qnetd",instance="a",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_group_is_owner{job="qnetd",instance="b",group_id="g"}'
        values: 0x9 1x60
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="a",group_id="g",cluster="moves"}'
        values: 2x9 stale
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="b",group_id="g",cluster="moves"}'
        values: _x10 2x60
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="a",group_id="g",cluster="retired"}'
        values: 2x4 0x4 stale
      - series: 'qnetd_cluster_retired{job="qnetd",instance="a",group_id="g",cluster="retired"}'
        values: 0x4 1x4 stale
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="a",group_id="g",cluster="bad"}'
        values: 2x9 stale
      - series: 'qnetd_cluster_retired{job="qnetd",instance="a",group_id="g",cluster="bad"}'
        values: 0x9 stale
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="other",group_id="h",cluster="bad"}'
        values: 2x70
      - series: 'qnetd_finding{job="qnetd",instance="b",group_id="g",code="clustersUnseen",severity="warning"}'
        values: _x12 1x58
    alert_rule_test:
      - { eval_time: 11m, alertname: QnetdClusterVanished, exp_alerts: [] }
      - eval_time: 12m
        alertname: QnetdClusterVanished
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, cluster: bad, severity: critical }
            exp_annotations:
              summary: No node of cluster bad is connected
              description: Unless the cluster was stopped on purpose, run castvote status on its nodes.
      - { eval_time: 40m, alertname: QnetdClustersUnseen, exp_alerts: [] }

  - name: a single arbitrator becomes a member of a group, and its clusters stay
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="a"}'
        values: 1x70
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="a",cluster="c"}'
        values: 2x9 stale
      - series: 'qnetd_group_info{job="qnetd",instance="a",group_id="g"}'
        values: _x10 1x60
      - series: 'qnetd_group_is_owner{job="qnetd",instance="b",group_id="g"}'
        values: _x10 1x60
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="b",group_id="g",cluster="c"}'
        values: _x10 2x60
    alert_rule_test:
      - { eval_time: 20m, alertname: QnetdClusterVanished, exp_alerts: [] }

  - name: a group without an owner raises one alert, not one for each member or cluster
    interval: 1m
    input_series:
      - series: 'up{job="qnetd",instance="a"}'
        values: 1x70
      - series: 'qnetd_group_is_owner{job="qnetd",instance="a",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_cluster_connected_nodes{job="qnetd",instance="a",group_id="g",cluster="c"}'
        values: 2x9 stale
      - series: 'qnetd_group_has_owner{job="qnetd",instance="a",group_id="g"}'
        values: 1x4 0 1x3 0x60
      - series: 'qnetd_group_has_owner{job="qnetd",instance="b",group_id="g"}'
        values: 1x4 0 1x3 0x60
      - series: 'qnetd_group_ready{job="qnetd",instance="a",group_id="g"}'
        values: 1x4 0 1x3 0x60
      - series: 'qnetd_group_ready{job="qnetd",instance="b",group_id="g"}'
        values: 1x4 0 1x3 0x60
      - series: 'qnetd_group_survives_host_loss{job="qnetd",instance="a",group_id="g"}'
        values: 1x4 0 1x3 0x60
      - series: 'qnetd_group_survives_host_loss{job="qnetd",instance="b",group_id="g"}'
        values: 1x4 0 1x3 0x60
      - series: 'qnetd_finding{job="qnetd",instance="a",group_id="g",code="noOwner",severity="critical"}'
        values: _x10 1x60
    alert_rule_test:
      - { eval_time: 5m, alertname: QnetdGroupHasNoOwner, exp_alerts: [] }
      - { eval_time: 10m, alertname: QnetdGroupHasNoOwner, exp_alerts: [] }
      - eval_time: 11m
        alertname: QnetdGroupHasNoOwner
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, severity: critical }
            exp_annotations:
              summary: The group of arbitrators g has no owner
              description: No node gets a vote from it. Run castvote status on a member for the cause.
      - { eval_time: 30m, alertname: QnetdClusterVanished, exp_alerts: [] }
      - { eval_time: 30m, alertname: QnetdMemberNotReady, exp_alerts: [] }
      - { eval_time: 30m, alertname: QnetdGroupCannotLoseHost, exp_alerts: [] }
      - { eval_time: 30m, alertname: QnetdFinding, exp_alerts: [] }

  - name: one member is cut off from its group
    interval: 1m
    input_series:
      - series: 'qnetd_group_has_owner{job="qnetd",instance="a",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_has_owner{job="qnetd",instance="b",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_group_ready{job="qnetd",instance="a",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_ready{job="qnetd",instance="b",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_group_survives_host_loss{job="qnetd",instance="a",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_survives_host_loss{job="qnetd",instance="b",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_finding{job="qnetd",instance="a",group_id="g",code="memberLost",severity="warning"}'
        values: _x10 1x60
      - series: 'qnetd_finding{job="qnetd",instance="c",group_id="g",code="memberLost",severity="warning"}'
        values: _x10 1x60
    alert_rule_test:
      - { eval_time: 11m, alertname: QnetdMemberNotReady, exp_alerts: [] }
      - eval_time: 12m
        alertname: QnetdMemberNotReady
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, instance: b, severity: warning }
            exp_annotations:
              summary: b serves no node, though its group has an owner
              description: Run castvote status there for the cause.
      - { eval_time: 24m, alertname: QnetdGroupFinding, exp_alerts: [] }
      - eval_time: 25m
        alertname: QnetdGroupFinding
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, code: memberLost, severity: warning }
            exp_annotations:
              summary: The group of arbitrators g reports memberLost
              description: Run castvote status on each member for the cause and the remedy.
      - { eval_time: 30m, alertname: QnetdGroupHasNoOwner, exp_alerts: [] }
      - { eval_time: 30m, alertname: QnetdGroupCannotLoseHost, exp_alerts: [] }
      - { eval_time: 30m, alertname: QnetdFinding, exp_alerts: [] }

  - name: QnetdGroupCannotLoseHost
    interval: 1m
    input_series:
      - series: 'qnetd_group_ready{job="qnetd",instance="a",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_ready{job="qnetd",instance="b",group_id="g"}'
        values: 1x70
      - series: 'qnetd_group_survives_host_loss{job="qnetd",instance="a",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_group_survives_host_loss{job="qnetd",instance="b",group_id="g"}'
        values: 1x9 0x60
      - series: 'qnetd_finding{job="qnetd",instance="a",group_id="g",code="cannotLoseHost",severity="critical"}'
        values: _x10 1x60
    alert_rule_test:
      - { eval_time: 24m, alertname: QnetdGroupCannotLoseHost, exp_alerts: [] }
      - { eval_time: 24m, alertname: QnetdFinding, exp_alerts: [] }
      - eval_time: 25m
        alertname: QnetdGroupCannotLoseHost
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, severity: warning }
            exp_annotations:
              summary: The group of arbitrators g would not survive losing another host
              description: Run castvote status on a member for the cause and the remedy.

  - name: two owners, which one scrape may also see across a takeover
    interval: 1m
    input_series:
      - series: 'qnetd_group_is_owner{job="qnetd",instance="a",group_id="g"}'
        values: 1x5 0x3 1x60
      - series: 'qnetd_group_is_owner{job="qnetd",instance="b",group_id="g"}'
        values: 0x4 1x65
    alert_rule_test:
      - { eval_time: 5m, alertname: QnetdGroupHasTwoOwners, exp_alerts: [] }
      - { eval_time: 6m, alertname: QnetdGroupHasTwoOwners, exp_alerts: [] }
      - eval_time: 11m
        alertname: QnetdGroupHasTwoOwners
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, severity: critical }
            exp_annotations:
              summary: Two arbitrators of the group g decide votes
              description: A split could leave both halves quorate. Stop one of them. castvote status on a member names them.

  - name: a rolling restart raises nothing, and an owner that keeps changing does
    interval: 1m
    input_series:
      - series: 'qnetd_group_info{job="qnetd",instance="a",group_id="g"}'
        values: 1x90
      - series: 'process_start_time_seconds{job="qnetd",instance="a"}'
        values: 1x9 2x80
      - series: 'qnetd_group_info{job="qnetd",instance="b",group_id="g"}'
        values: 1x90
      - series: 'process_start_time_seconds{job="qnetd",instance="b"}'
        values: 1x10 2x80
      - series: 'qnetd_group_info{job="qnetd",instance="c",group_id="g"}'
        values: 1x90
      - series: 'process_start_time_seconds{job="qnetd",instance="c"}'
        values: 1x11 2x80
      - series: 'qnetd_group_info{job="qnetd",instance="d",group_id="g"}'
        values: 1x90
      - series: 'process_start_time_seconds{job="qnetd",instance="d"}'
        values: 1x12 2x80
      - series: 'qnetd_group_info{job="qnetd",instance="e",group_id="g"}'
        values: 1x90
      - series: 'process_start_time_seconds{job="qnetd",instance="e"}'
        values: 1x13 2x80
      - series: 'qnetd_group_takeovers_total{job="qnetd",instance="a",group_id="g"}'
        values: 0x9 1+1x4 5x34 6+1x30
      - series: 'qdevice_link_losses_total{job="qdevice",instance="n"}'
        values: 0x9 1+1x4 5x75
    alert_rule_test:
      - { eval_time: 25m, alertname: QdeviceLinkFlapping, exp_alerts: [] }
      - { eval_time: 25m, alertname: QnetdGroupOwnerFlapping, exp_alerts: [] }
      - eval_time: 65m
        alertname: QnetdGroupOwnerFlapping
        exp_alerts:
          - exp_labels: { job: qnetd, group_id: g, severity: warning }
            exp_annotations:
              summary: The group of arbitrators g keeps changing its owner
              description: Every node reconnects each time. Run castvote events on the members, and look at etcd's disks.
