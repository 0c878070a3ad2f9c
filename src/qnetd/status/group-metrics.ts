/** The metrics of a group's member. A single arbitrator has none of them. */
import { Counter, Registry } from "prom-client";
import { renderGauges, seconds, type GaugeSpec, type Sample } from "../../observe/http/gauges.js";
import { arbitrates, type GroupSnapshot } from "../../observe/snapshot/group.js";
import { isInMajority, isWorking } from "./group-survival.js";

type Spec = GaugeSpec<GroupSnapshot>;

/** Lets rules follow a cluster from one owner to the next. Not `group`, which targets often have. */
export function withGroupId<Subject>(
  specs: readonly GaugeSpec<Subject>[],
  { id }: GroupSnapshot,
): GaugeSpec<Subject>[] {
  const labelled = ([value, labels]: Sample): Sample => [value, { ...labels, ...idLabel(id) }];
  return specs.map((spec) => ({ ...spec, read: (subject) => spec.read(subject).map(labelled) }));
}

function idLabel(id: string | null): { group_id: string } {
  return { group_id: id ?? "unknown" };
}

function single(name: string, help: string, value: (group: GroupSnapshot) => Sample[0]): Spec {
  return { name, help, read: (group) => [[value(group)]] };
}

const GAUGES: readonly Spec[] = [
  {
    name: "qnetd_group_info",
    help: "Always 1. The member is this one's --advertise.",
    read: ({ self }) => [[1, { member: self }]],
  },
  single("qnetd_group_is_owner", "1 if this member decides the votes.", arbitrates),
  single("qnetd_group_has_owner", "1 if this member knows of an owner.", (it) => it.owner !== null),
  single("qnetd_group_ready", "1 if a node that connects here is served.", (it) => it.ready),
  single(
    "qnetd_group_survives_host_loss",
    "1 if the group would still have an owner, whichever one host were lost now.",
    (it) => it.survivesLoss,
  ),
  {
    name: "qnetd_group_member_up",
    help: "1 if that member is the owner or writes to etcd, as this one sees it.",
    read: ({ members }) =>
      members.map((it) => [it.state === "unknown" ? null : isWorking(it), { member: it.address }]),
  },
  single(
    "qnetd_group_relayed_connections",
    "Nodes' connections that this member passes on to the owner.",
    (it) => it.relayedConnections,
  ),
  single(
    "qnetd_group_held_connections",
    "Nodes' connections that wait here for an owner.",
    (it) => it.heldConnections,
  ),
  single(
    "qnetd_etcd_writable",
    "1 if a write of this member's has gone through lately.",
    (it) => it.etcd.writable,
  ),
  single("qnetd_etcd_write_seconds", "How long the last write took.", ({ etcd }) =>
    seconds(etcd.writable ? etcd.writeMs : null),
  ),
  single("qnetd_etcd_members", "Voting members, by etcd's own list.", (it) => it.etcd.size),
  {
    name: "qnetd_etcd_endpoint_up",
    help: "1 if this URL of --etcd answers, and is part of a majority.",
    read: ({ etcd }) =>
      etcd.endpoints.map((it) => [
        it.state === "untried" ? null : isInMajority(it),
        { endpoint: it.url },
      ]),
  },
];

export async function* groupMetrics(group: GroupSnapshot): AsyncGenerator<string> {
  yield* renderGauges(withGroupId(GAUGES, group), [group]);
  const registry = new Registry();
  new Counter({
    name: "qnetd_group_takeovers_total",
    help: "New terms that this member has seen, after the first.",
    labelNames: ["group_id"],
    registers: [registry],
  }).inc(idLabel(group.id), group.takeovers);
  yield await registry.metrics();
}
