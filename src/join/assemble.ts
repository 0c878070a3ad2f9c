/** Finds the nodes that one run works on: all of them, or only its own. */
import { capitalized } from "../pure/words.js";
import { programObjections } from "./core/checks.js";
import { type Cluster, clusterOf, labelOf, labelsOf, type Peer } from "./core/survey.js";
import { Crew, mapSomeAtOnce, object } from "./crew/crew.js";
import type { Terminal } from "./crew/terminal.js";
import { CastvoteNode } from "./nodes/castvote-node.js";
import { ManualNode } from "./nodes/manual-node.js";
import type { ClusterNode } from "./nodes/node.js";
import { reach, type Reached } from "./nodes/reach.js";
import { localShell } from "./nodes/shell.js";
import { StandIn } from "./nodes/stand-in.js";
import { type Service, stepsHere } from "./nodes/steps.js";

/** Stands for this node until corosync has said which it is. */
const UNNAMED: Peer = { id: 0, name: undefined, addresses: [], votes: 0 };

export interface ReachOptions {
  readonly confFile: string;
  /** Reach no other node, even if there is a way. */
  readonly eachNode: boolean;
  /** The names or ids of nodes on which the administrator takes the steps. */
  readonly byHand: readonly string[];
  readonly service: Service;
}

export interface Assembly {
  readonly nodes: readonly Peer[];
  readonly crew: Crew;
  /** For the plan: how each other node is reached, or why it is not. */
  readonly ways: readonly string[];
}

function isNamed({ id, name }: Peer, word: string): boolean {
  return word === name || word === `${id}`;
}

/** `objectionsTo` comes first, so that no time is spent on a node that is known to be down. */
export async function assemble(
  { confFile, eachNode, byHand, service }: ReachOptions,
  objectionsTo: (cluster: Cluster) => string[],
  terminal: Terminal,
): Promise<Assembly> {
  const step = stepsHere(service);
  const installation = await step("describe", {});
  const here = (peer: Peer): ClusterNode =>
    new CastvoteNode(peer, localShell, confFile, installation, step);
  const survey = await here(UNNAMED).survey();
  object(programObjections(survey).map((text) => `This node: ${text}`));
  const cluster = clusterOf(survey);
  object(objectionsTo(cluster));

  const { nodes } = cluster;
  const local = here(nodes.find(({ id }) => id === cluster.quorum.nodeId) ?? UNNAMED);
  const others = nodes.filter((peer) => peer !== local.peer);
  const unknown = byHand.filter((word) => !others.some((peer) => isNamed(peer, word)));
  object(
    unknown.map(
      (word) => `--by-hand: "${word}" is none of the other nodes, which are ${labelsOf(others)}.`,
    ),
  );
  const reached = await mapSomeAtOnce(others, async (peer): Promise<Reached & { peer: Peer }> => {
    if (byHand.some((word) => isNamed(peer, word))) {
      const standIn = new StandIn(peer.id, service.settings);
      return {
        peer,
        node: new ManualNode(peer, local, confFile, standIn, terminal.instruct),
        way: "by hand",
      };
    }
    return {
      peer,
      ...(eachNode ? { way: "--each-node was given." } : await reach(peer, confFile, service)),
    };
  });

  const unreached = reached.filter(({ node }) => !node);
  if (unreached.length === 0) {
    const ways = reached.map(({ peer, way }) => `${capitalized(labelOf(peer))} is done ${way}.`);
    return { nodes, crew: new Crew([local, ...reached.flatMap(({ node }) => node ?? [])]), ways };
  }
  const ways = unreached.map(({ peer, way }) => `There is no way to ${labelOf(peer)}: ${way}`);
  if (byHand.length > 0)
    object([...ways, "With --by-hand, name every node that cannot be reached."]);
  return { nodes, crew: new Crew([local]), ways };
}
