import { setTimeout as sleep } from "node:timers/promises";
import type { Lab } from "./lab.js";
import { tcpCounter } from "./tcp.js";
import type { QuorumState } from "./timeline.js";

/** Something that befalls node 1 of two while it has the vote. */
export interface Fault {
  readonly name: string;
  readonly story: string;
  /** Whether the nodes are already parted, with node 1 the winner. Otherwise all is healthy. */
  readonly afterSplit: boolean;
  readonly strike: (lab: Lab) => unknown;
}

export const FAULTS: readonly Fault[] = [
  {
    name: "cut",
    story: "node 1 loses its path to the arbitrator",
    afterSplit: true,
    strike: (lab) => lab.cut(1),
  },
  {
    name: "reset",
    story: "node 1 is cut off, and the arbitrator's end of its connection is torn down",
    afterSplit: true,
    strike: async (lab) => {
      await lab.cut(1);
      await lab.resetConnection(1);
    },
  },
  {
    name: "killed",
    story: "node 1's qdevice gets SIGKILL",
    afterSplit: true,
    strike: (lab) => lab.node(1).qdevice.stop("SIGKILL"),
  },
  {
    name: "frozen",
    story: "node 1's qdevice gets SIGSTOP",
    afterSplit: true,
    strike: (lab) => lab.node(1).qdevice.signal("SIGSTOP"),
  },
  {
    name: "restart",
    story: "the arbitrator restarts while node 1 cannot reach it",
    afterSplit: true,
    strike: async (lab) => {
      await lab.cut(1);
      await lab.qnetd.restart();
    },
  },
  {
    name: "unplugged",
    story: "node 1 loses its whole network",
    afterSplit: false,
    strike: (lab) => lab.unplug(1),
  },
  {
    name: "poweroff",
    story: "node 1 loses power",
    afterSplit: false,
    strike: (lab) => lab.powerOff(1),
  },
  {
    name: "hung",
    story: "node 1's corosync gets SIGSTOP",
    afterSplit: false,
    strike: (lab) => lab.node(1).corosync.signal("SIGSTOP"),
  },
];

export function faultNamed(name: string): Fault {
  const fault = FAULTS.find((candidate) => candidate.name === name);
  if (fault === undefined) throw new Error(`No fault is named ${name}.`);
  return fault;
}

/** What the two corosyncs logged from the fault on. */
export interface Outcome {
  /** Both were quorate in completed memberships. */
  readonly bothQuorateMs: number;
  /** The same, plus the time that one was paused in a membership change with its old answer. */
  readonly bothQuorateOrPausedMs: number;
  /** Until node 2 was quorate on its own, which takes the arbitrator's vote. */
  readonly takeoverMs: number;
  readonly survivorStayedQuorate: boolean;
  /** Until node 1 called itself inquorate or ended. A hung corosync does neither. */
  readonly gaveUpMs: number | undefined;
}

const PACKET_CHECK_MS = 10;
/** Shorter than the gap between echoes in any flavour, and longer than one exchange. */
const QUIET_MS = 150;
/** Leaves a fault the time to take effect before the next echo. */
const BEFORE_ECHO_MS = 150;
/** A beat has steadied once two gaps between echoes differ by no more than this. */
const BEAT_JITTER_MS = 60;
const BEATS_MAX = 12;
/** Far beyond every hold, so only a takeover that never comes runs into it. */
const PATIENCE_TIMEOUTS = 5;
const PATIENCE_MS_MIN = 45_000;

/** Returns just after the arbitrator has answered one of the node's echoes. */
export async function waitForEcho(lab: Lab, number: number): Promise<void> {
  const { host } = lab.node(number);
  const deadlineMs = performance.now() + patienceMs(lab);
  let count = await tcpCounter(host, "InSegs");
  let quietSinceMs = performance.now();
  while (performance.now() < deadlineMs) {
    await sleep(PACKET_CHECK_MS);
    const latest = await tcpCounter(host, "InSegs");
    if (latest === count) continue;
    if (performance.now() - quietSinceMs > QUIET_MS) return;
    count = latest;
    quietSinceMs = performance.now();
  }
  throw new Error(`Node ${number} got no echo reply.\n${lab.report()}`);
}

/** Returns just after an echo, with the time between echoes. That depends on flavour and ring. */
async function measureBeatMs(lab: Lab, number: number): Promise<number> {
  await waitForEcho(lab, number);
  let [echoMs, earlierGapMs] = [performance.now(), Infinity];
  for (let beats = 0; beats < BEATS_MAX; beats++) {
    await waitForEcho(lab, number);
    const gapMs = performance.now() - echoMs;
    if (Math.abs(gapMs - earlierGapMs) <= BEAT_JITTER_MS) return gapMs;
    [echoMs, earlierGapMs] = [echoMs + gapMs, gapMs];
  }
  throw new Error(`Node ${number}'s echoes keep no steady beat.\n${lab.report()}`);
}

/** Returns at a point in the node's beat, from 0, just after an echo, to 1, just before one. */
async function waitForPointInBeat(lab: Lab, number: number, point: number): Promise<void> {
  if (point === 0) return waitForEcho(lab, number);
  const beatMs = await measureBeatMs(lab, number);
  await sleep(Math.min(point * beatMs, beatMs - BEFORE_ECHO_MS));
}

function isQuorateAlone({ phase, quorate, members }: QuorumState): boolean {
  return phase === "complete" && quorate && members.length === 1;
}

function patienceMs(lab: Lab): number {
  return Math.max(PATIENCE_TIMEOUTS * lab.timeoutMs, PATIENCE_MS_MIN);
}

/**
 * Lets a fault strike a healthy two-node lab, and waits until node 2 has taken over and node 1
 * has given up. By default it strikes just after an echo, when node 1 has the longest to go
 * before it notices.
 */
export async function runFault(lab: Lab, fault: Fault, pointInBeat = 0): Promise<Outcome> {
  if (fault.afterSplit) {
    await lab.split([1], [2]);
    await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] }, patienceMs(lab));
  }
  await waitForPointInBeat(lab, 1, pointInBeat);
  const survivor = lab.node(2).timeline;
  if (isQuorateAlone(survivor.current)) {
    throw new Error(`Node 2 had taken over before the fault.\n${lab.report()}`);
  }
  const struckMs = Date.now();
  await fault.strike(lab);

  const hasGivenUp = (): boolean => {
    const { quorate, phase } = lab.node(1).timeline.current;
    return !quorate || phase === "frozen";
  };
  await lab.waitForPartitions({ quorate: [2] }, patienceMs(lab));
  await lab.waitFor("node 1 to give up", hasGivenUp, patienceMs(lab));
  await lab.waitForVote([2]);

  const takeover = survivor.since(struckMs).find(isQuorateAlone);
  if (takeover === undefined) throw new Error(`Node 2 never took over.\n${lab.report()}`);
  const givenUp = lab
    .node(1)
    .timeline.since(struckMs)
    .find(({ quorate }) => !quorate);
  return {
    bothQuorateMs: lab.doubleQuorumMs({ sinceMs: struckMs }),
    bothQuorateOrPausedMs: lab.doubleQuorumMs({ sinceMs: struckMs, countPaused: true }),
    // Corosync stamps its log by a coarse clock, which can be a few milliseconds behind.
    takeoverMs: Math.max(takeover.atMs - struckMs, 0),
    survivorStayedQuorate: survivor.stayedQuorateSince(struckMs),
    gaveUpMs: givenUp && Math.max(givenUp.atMs - struckMs, 0),
  };
}
