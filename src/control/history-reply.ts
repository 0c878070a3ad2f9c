/** The history as the local socket gives it: one JSON object a line, then an empty line. */
import { EventEmitter, once } from "node:events";
import type { Commands } from "./server.js";
import { concerns, type History, type Recorded } from "../observe/history.js";
import { envelope, safeJson, versionedLine, type Snapshot } from "../observe/snapshot/snapshot.js";

export const FOLLOWER_QUEUE_MAX = 1000;

type Role = Snapshot["role"];
type Source = Pick<History, "recent" | "subscribe">;

function lineOf(role: Role, event: Recorded): string {
  return versionedLine({ role, ...event });
}

function missedLine(role: Role, count: number): string {
  const message = `Missed ${count} events here, because this reader fell behind. The daemon's log has the important ones.`;
  return `${safeJson({ ...envelope(role), type: "missed", level: "warn", message, count })}\n`;
}

function* pastLines(role: Role, events: readonly Recorded[]): Generator<string> {
  for (const event of events) yield lineOf(role, event);
  yield "\n";
}

async function* followLines(
  role: Role,
  history: Source,
  cluster: string | undefined,
  gone: AbortSignal,
): AsyncGenerator<string> {
  const queue: Recorded[] = [];
  const news = new EventEmitter();
  let missed = 0;
  const unsubscribe = history.subscribe((event) => {
    if (!concerns(event, cluster)) return;
    if (queue.push(event) > FOLLOWER_QUEUE_MAX) {
      queue.shift();
      missed++;
    }
    news.emit("event");
  });
  try {
    yield* pastLines(role, history.recent(cluster));
    for (;;) {
      if (queue.length === 0) await once(news, "event", { signal: gone });
      const note = missed > 0 ? missedLine(role, missed) : "";
      missed = 0;
      const event = queue.shift();
      if (event) yield note + lineOf(role, event);
    }
  } finally {
    unsubscribe();
  }
}

/** `filterFor` turns the cluster that was asked for into the one that events must name. */
export function historyCommands(
  role: Role,
  history: Source,
  filterFor = (cluster: string | undefined): string | undefined => cluster,
): Commands {
  return {
    events: ({ cluster }) => pastLines(role, history.recent(filterFor(cluster))),
    follow: ({ cluster }, gone, stay) => {
      stay();
      return followLines(role, history, filterFor(cluster), gone);
    },
  };
}
