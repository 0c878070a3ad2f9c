/** What can be done to a group. Each works in any state, and returns its repair. */
import type { Cut, Group, Host } from "./group.js";
import { Keyspace } from "./keyspace.js";

export type GroupAction = (group: Group, host: Host) => () => void;

const NO_REPAIR = (): void => undefined;
const EXIT_POLL_MS = 20;

function during<Fault>(group: Group, sets: readonly Set<Fault>[], fault: Fault): () => void {
  for (const set of sets) set.add(fault);
  group.reconsider();
  return () => {
    for (const set of sets) set.delete(fault);
    group.reconsider();
  };
}

export const kill: GroupAction = (group, host) => {
  host.member.kill();
  return () => group.start(host);
};

export const stop: GroupAction = (group, host) => {
  const { member } = host;
  member.stop();
  const start = (): void =>
    member.process.alive ? group.timeline.after(EXIT_POLL_MS, start) : group.start(host);
  return start;
};

export const powerOff: GroupAction = (group, host) => {
  const powerOn = during(group, [host.outages], {});
  host.member.kill();
  return () => {
    powerOn();
    group.start(host);
  };
};

export const freeze: GroupAction = (_group, { member: { process } }) => {
  process.freeze();
  return () => process.thaw();
};

/** Its request then reaches etcd long after it was decided on. */
export const freezeBeforeSending: GroupAction = (_group, { member }) => {
  member.beforeSending = () => member.process.freeze();
  return () => {
    member.beforeSending = undefined;
    member.process.thaw();
  };
};

/** With its kernel and its etcd, as when a virtual machine is held up. The clock runs on. */
export const freezeHost: GroupAction = (group, host) => {
  const thaw = freeze(group, host);
  const resume = during(group, [host.outages], {});
  return () => {
    resume();
    thaw();
    group.start(host);
  };
};

/** As systemd does it: the member, and then the machine with its etcd. */
export const reboot: GroupAction = (group, host) => {
  const { member } = host;
  let powerOn: (() => void) | undefined;
  let isOver = false;
  const start = stop(group, host);
  const goDown = (): void => {
    if (isOver) return;
    if (member.process.alive) group.timeline.after(EXIT_POLL_MS, goDown);
    else powerOn = powerOff(group, host);
  };
  group.timeline.after(EXIT_POLL_MS, goDown);
  return () => {
    isOver = true;
    (powerOn ?? start)();
  };
};

/** Nodes still reach it. */
export const cutFromMembers: GroupAction = (group, host) =>
  during<Cut>(group, [group.splits], (from, to) => (from === host) !== (to === host));

export const unplug: GroupAction = (group, host) => {
  const repairs = [cutFromMembers(group, host), during(group, [host.unplugs], {})];
  return () => repairs.forEach((repair) => repair());
};

export const cutFromEtcd: GroupAction = (group, host) => during(group, [host.etcdCuts], {});

export const closePort: GroupAction = (group, host) =>
  during<Cut>(group, [group.portCuts], (_from, to) => to === host);

/** Only the next host cannot reach its port. */
export const closePortToOne: GroupAction = (group, host) => {
  const next = group.hosts[(host.index + 1) % group.hosts.length];
  return during<Cut>(group, [group.portCuts], (from, to) => from === next && to === host);
};

export const stopEtcdNode: GroupAction = (group, host) => during(group, [host.etcdOutages], {});

export const stopEtcd: GroupAction = (group) =>
  during(
    group,
    group.hosts.map(({ etcdOutages }) => etcdOutages),
    {},
  );

export const deposeLeader: GroupAction = ({ etcd }) => {
  etcd.elect();
  return NO_REPAIR;
};

export const slowEtcd =
  (beforeMs: number, afterMs: number): GroupAction =>
  ({ etcd }) => {
    etcd.slowness = { beforeMs, afterMs };
    return () => void (etcd.slowness = { beforeMs: 0, afterMs: 0 });
  };

export const loseAnswers =
  (share: number): GroupAction =>
  ({ etcd }) => {
    etcd.lostAnswerShare = share;
    return () => void (etcd.lostAnswerShare = 0);
  };

/** Etcd answers nobody for `downMs`, and then has the keys of `backup`, or none. */
export const restore =
  (downMs: number, backup = new Keyspace()): GroupAction =>
  (group) => {
    const cuts = group.hosts.map(({ etcdCuts }) => etcdCuts);
    const start = during(group, cuts, {});
    group.timeline.after(downMs, () => {
      group.etcd.replaceKeys(backup.copy());
      start();
    });
    return NO_REPAIR;
  };

export const onAll =
  (action: GroupAction): GroupAction =>
  (group) => {
    const repairs = group.hosts.map((host) => action(group, host));
    return () => repairs.forEach((repair) => repair());
  };
