/** Takes a step on every node, whether this run reaches them all or each has a run of its own. */
import { explainError } from "../../runtime/file-error.js";
import { capitalized } from "../../pure/words.js";
import type { Result } from "../core/roll-call.js";
import { labelOf, type Peer } from "../core/survey.js";
import type { ClusterNode } from "../nodes/node.js";
import type { Meeting } from "./meeting.js";

/** Under the ten unfinished logins that sshd allows, and the desk's limit for one cluster. */
const AT_ONCE_MAX = 8;

/** Everything that stands in the way, so that one run shows it all. */
export class Objections extends Error {
  constructor(readonly lines: readonly string[]) {
    super(lines.join("\n"));
  }
}

export function object(lines: readonly string[]): void {
  if (lines.length > 0) throw new Objections(lines);
}

export function about(peer: Peer, text: string): string {
  return `${capitalized(labelOf(peer))}: ${text}`;
}

export async function mapSomeAtOnce<Item, T>(
  items: readonly Item[],
  work: (item: Item) => Promise<T>,
): Promise<T[]> {
  const results: T[] = [];
  const entries = items.entries();
  const worker = async (): Promise<void> => {
    for (const [index, item] of entries) results[index] = await work(item);
  };
  await Promise.all(Array.from({ length: AT_ONCE_MAX }, worker));
  return results;
}

export class Crew {
  constructor(
    /** Those that this run works on. The first is the one that it runs on. */
    readonly nodes: readonly [ClusterNode, ...ClusterNode[]],
    /** With it, there is one node, and each step ends only when it has ended on all. */
    private readonly meeting?: Meeting,
  ) {}

  /** No node goes on unless the step has worked on all. What `work` gives must be JSON. */
  async everywhere<T>(work: (node: ClusterNode) => Promise<T> | T): Promise<Map<Peer, T>> {
    let results = await mapSomeAtOnce(this.nodes, async (node): Promise<[Peer, Result]> => {
      try {
        return [node.peer, { value: await work(node) }];
      } catch (error) {
        return [node.peer, { error: explainError(error) }];
      }
    });
    const { meeting } = this;
    if (meeting && results[0]) {
      const byId = await meeting.exchange(results[0][1]);
      results = meeting.peers.map((peer) => [peer, byId.get(peer.id) ?? { value: undefined }]);
    }
    object(
      results.flatMap(([peer, result]) => ("error" in result ? about(peer, result.error) : [])),
    );
    return new Map(results.map(([peer, result]) => [peer, (result as { value: T }).value]));
  }

  /** For what one node does for all: this one, or of several runs, that with the lowest id. */
  async once(work: () => Promise<unknown>): Promise<void> {
    const leaderId = (this.meeting?.peers[0] ?? this.nodes[0].peer).id;
    await this.everywhere(async ({ peer }) => void (peer.id === leaderId && (await work())));
  }
}
