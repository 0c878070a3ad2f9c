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
      # The second half follows the clusters of a group from one owner to the next.
      - alert: QnetdClusterVanished
        expr: |
          (
            max_over_time(qnetd_cluster_connected_nodes{group_id=""}[1d]) > 0
            or qnetd_cluster_connected_nodes{group_id=""}
              and ignoring (code, severity) qnetd_finding{code="clusterLost", severity="critical"}
          )
          unless qnetd_cluster_connected_nodes > 0
          unless last_over_time(qnetd_cluster_retired[1d]) == 1
          unless on (job, instance) qnetd_group_info
          and on (job, instance) up == 1
          or
          max by (job, group_id, cluster) (
            max_over_time(qnetd_cluster_connected_nodes{group_id!=""}[1d]) > 0
            or qnetd_finding{group_id!="", code="clusterLost", severity="critical"}
          )
          unless on (group_id, cluster) qnetd_cluster_connected_nodes > 0
          unless on (group_id, cluster) (
            qnetd_cluster_retired or on (group_id, cluster) last_over_time(qnetd_cluster_retired[1d])
          ) == 1
          and on (group_id) qnetd_group_is_owner == 1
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

      # A takeover takes seconds, and raises none of the group's alerts.
      - alert: QnetdGroupHasNoOwner
        expr: max by (job, group_id) (qnetd_group_has_owner) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The group of arbitrators {{ $labels.group_id }} has no owner"
          description: No node gets a vote from it. Run castvote status on a member for the cause.

      - alert: QnetdGroupHasTwoOwners
        expr: |
          sum by (job, group_id) (qnetd_group_is_owner) > 1
          or max by (job, group_id) (qnetd_finding{code=~"twoOwners|memberAlone"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Two arbitrators of the group {{ $labels.group_id }} decide votes"
          description: A split could leave both halves quorate. Stop one of them. castvote status on a member names them.

      - alert: QnetdMemberNotReady
        expr: qnetd_group_ready == 0 and on (group_id) qnetd_group_has_owner == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} serves no node, though its group has an owner"
          description: Run castvote status there for the cause.

      - alert: QnetdGroupCannotLoseHost
        expr: min by (job, group_id) (qnetd_group_survives_host_loss and qnetd_group_ready == 1) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The group of arbitrators {{ $labels.group_id }} would not survive losing another host"
          description: Run castvote status on a member for the cause and the remedy.

      # A rolling restart of five members makes at most five.
      - alert: QnetdGroupOwnerFlapping
        expr: max by (job, group_id) (increase(qnetd_group_takeovers_total[30m])) > 6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The group of arbitrators {{ $labels.group_id }} keeps changing its owner"
          description: Every node reconnects each time. Run castvote events on the members, and look at etcd's disks.

      # Every member sees most of these, so they are told once.
      - alert: QnetdGroupFinding
        expr: max by (job, group_id, code) (qnetd_finding{code=~"etcd.*|member(Lost|Stopped|CutOff|Unreachable)"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The group of arbitrators {{ $labels.group_id }} reports {{ $labels.code }}"
          description: Run castvote status on each member for the cause and the remedy.

      - alert: QdeviceNoVote
        expr: qdevice_has_vote == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not have the arbitrator's vote"
          description: Run castvote status there for the reason.
          findings: &findings >-
            {{ range $index, $found := printf "qdevice_finding{job=%q,instance=%q,severity!='note'}"
            $labels.job $labels.instance | query | sortByLabel "code" }}{{ if $index }},
            {{ end }}{{ $found.Labels.code }}{{ end }}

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
          findings: *findings

      - alert: QdevicePathDown
        expr: qdevice_path_up == 0 and on (job, instance) qdevice_link_up == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use its path to {{ $labels.endpoint }}"
          description: Another path carries the vote. Run castvote status there for the reason.

      # Each restart of a group's member may cost a node its connection, and no vote.
      - alert: QdeviceLinkFlapping
        expr: |
          increase(qdevice_link_losses_total[30m]) > 3 + scalar(
            sum(
              changes(process_start_time_seconds{job="qnetd"}[30m])
              and on (job, instance) last_over_time(qnetd_group_info[30m])
            ) or vector(0)
          )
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
          findings: *findings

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

      # A node that is connected renews within seconds.
      - alert: QdeviceRenewalFailing
        expr: qdevice_certificate_renewal_due == 1 and qdevice_link_up == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }} has not renewed itself"
          description: It has half of its life left, and the daemon tries every 6 hours. castvote events there has the cause.

      - alert: QnetdRegisterDamaged
        expr: qnetd_register_usable == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The arbitrator {{ $labels.instance }} cannot read its register"
          description: Voting goes on, but nothing can join, and revoked clusters may get back in. castvote status there has the remedy.

      - alert: QnetdRegisterGone
        expr: max without (code, severity) (qnetd_finding{code="registerGone"})
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The register of the arbitrator {{ $labels.instance }} has been deleted, or cannot be saved"
          description: Revoked clusters may get back in. castvote status there has the remedy.

      # This outlasts the day for which QnetdClusterVanished remembers a cluster over a restart.
      - alert: QnetdClustersUnseen
        expr: |
          max without (code, severity) (qnetd_finding{code="clustersUnseen"})
          unless on (job, instance) ALERTS{alertname="QnetdClusterVanished"}
          unless on (group_id) ALERTS{alertname="QnetdClusterVanished", group_id!=""}
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A cluster that joined {{ $labels.instance }} has not connected since its restart"
          description: castvote status there names it. If it has left for good, run castvote revoke.

      # For clusters whose nodes are not scraped, and so raise no QdeviceCannotLoseNode.
      - alert: QnetdClusterCannotLoseNode
        expr: |
          max without (severity) (qnetd_finding{code="arbitratorOnNode", severity="critical"})
          unless on (cluster) (qdevice_info and on (job, instance) qdevice_survives_node_loss == 0)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Cluster {{ $labels.cluster }} is set up so that one fault can stop it ({{ $labels.code }})"
          description: Run castvote status on the arbitrator for the reason and the remedy.

      - alert: QdeviceVoteFlapping
        expr: |
          increase(qdevice_vote_losses_total[30m]) > 3
          unless increase(qdevice_link_losses_total[30m]) > 3
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps losing the vote, though not the arbitrator"
          description: Its lease runs out, or its ring keeps changing. castvote events there says which.

      - alert: QdeviceRestartNeeded
        expr: max without (code, severity) (qdevice_finding{code="restartNeeded"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not run with the settings in corosync.conf"
          description: A change has not been taken up. castvote status there says why, and whether a restart would help.

      - alert: QdeviceConfigInvalid
        expr: |
          max without (code, severity) (qdevice_finding{code="configInvalid"})
          unless qdevice_has_vote == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has refused a change to corosync.conf"
          description: It votes with its old settings, and will not vote after a restart. Run castvote check there.

      - alert: QdeviceNodesDiffer
        expr: |
          max without (code, severity) (qdevice_finding{code="nodesDiffer"})
          unless on (job, instance) (qdevice_arbitrator_conflict == 1 or qdevice_cluster_name_conflict == 1)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} and a peer have different settings for the arbitrator"
          description: castvote status there lists each node's.

      # These two take every finding that no rule above tells of, with the finding's own severity.
      - alert: QnetdFinding
        expr: |
          qnetd_finding{
            severity!="note",
            code!~"clusterLost|clustersUnseen|split|nodeMissing|qdeviceMissing|heuristicsFail|refusals",
            code!~"arbitratorOnNode|registerDamaged|registerGone|certificateExpiry",
            code!~"noOwner|twoOwners|cannotLoseHost|etcd.*|member(Alone|Lost|Stopped|CutOff|Unreachable)",
            code!~"handoverImmediate|oddNodes" # chosen on purpose
          }
          unless on (job, instance, cluster) (qnetd_cluster_voting_nodes == 0 or qnetd_cluster_partitions > 1)
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} reports {{ $labels.code }}{{ with $labels.cluster }} for cluster {{ . }}{{ end }}"
          description: Run castvote status there for the cause and the remedy.

      - alert: QdeviceFinding
        expr: |
          qdevice_finding{
            severity!="note",
            code!~"link.*|notConnected|pathDown|split|nodeMissing|qdeviceMissing|peerNotVoting|heuristicsFail",
            code!~"arbitratorOnNode|memberOnNode|oddNodes|restartNeeded|configInvalid|nodesDiffer"
          }
          unless on (job, instance) qdevice_has_vote == 0
          unless on (job, instance, code) (
            qdevice_finding{code="certificateExpiry"}
            and on () ALERTS{alertname="CastvoteCertificateExpiring"}
          )
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} reports {{ $labels.code }}"
          description: Run castvote status there for the cause and the remedy.
