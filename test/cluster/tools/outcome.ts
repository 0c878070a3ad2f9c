import type { Flavour, Lab } from "../../lab/index.js";

export interface Trial {
  nodeArgs?: readonly string[];
  arbitratorArgs?: readonly string[];
  /** What either daemon logs once it is clear that no vote will come. */
  refusal?: RegExp;
}

const WAIT_MS_MAX = 15_000;

/** Starts corosync on every node, and waits until they are one ring. */
export async function startCorosync(lab: Lab): Promise<void> {
  await Promise.all(lab.nodes.map(({ corosync }) => corosync.start()));
  const isWhole = () =>
    lab.nodes.every(({ timeline: { current } }) => {
      return current.phase === "complete" && current.members.length === lab.nodes.length;
    });
  await lab.waitFor("one ring", isWhole, WAIT_MS_MAX);
}

/** Starts both daemons of one flavour beside node 1's corosync, and sees whether it gets the vote. */
export async function getsVote(lab: Lab, flavour: Flavour, trial: Trial = {}): Promise<boolean> {
  const { qnetd } = lab;
  const node = lab.node(1);
  await qnetd.start({ flavour, args: trial.arbitratorArgs ?? [] });
  await lab.waitForArbitrator();
  await node.qdevice.start({ flavour, args: trial.nodeArgs ?? [] });
  let votes = false;
  const isDecided = async () =>
    (votes = await node.hasVote()) ||
    !node.qdevice.running ||
    trial.refusal?.test(logsOf(lab)) === true;
  await lab.waitFor(`${flavour} to vote or give up`, isDecided, WAIT_MS_MAX);
  return votes;
}

/** Of the two daemons' latest runs. */
export function logsOf(lab: Lab): string {
  return `${lab.qnetd.process.log}\n${lab.node(1).qdevice.process.log}`;
}

export async function stopDaemons(lab: Lab): Promise<void> {
  for (const daemon of [lab.node(1).qdevice, lab.qnetd]) if (daemon.running) await daemon.stop();
  await lab.waitFor("the vote to go", async () => !(await lab.node(1).hasVote()));
}
