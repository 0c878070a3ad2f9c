/** Puts the arbitrator together from its settings. */
import { createServer, type AddressInfo } from "node:net";
import type { Request } from "../control/request.js";
import { EventStream } from "../observe/event-stream.js";
import { loadCredentials } from "../pki/load.js";
import type { Daemon, DaemonContext } from "../runtime/daemon.js";
import type { Arbitrator } from "./arbitrator.js";
import type { QnetdEvent } from "./events.js";
import { listen } from "./listen.js";
import { ArbitratorServer } from "./server.js";
import type { QnetdSettings } from "./settings.js";
import { clusterText, statusText } from "./status-text.js";
import { serverContext } from "./tls.js";

export interface Qnetd extends Daemon {
  readonly port: number;
  readonly events: EventStream<QnetdEvent>;
}

function* listClusters({ clusters }: Arbitrator, { cluster, verbose }: Request): Generator<string> {
  for (const name of cluster === undefined ? [...clusters.keys()] : [cluster]) {
    const found = clusters.get(name);
    if (found) yield clusterText(found, verbose);
  }
}

export async function startQnetd(
  settings: QnetdSettings,
  { log }: Pick<DaemonContext, "log">,
): Promise<Qnetd> {
  const { tls, nssDbDir, certNickname } = settings;
  const context =
    tls === "off" ? undefined : serverContext(await loadCredentials(nssDbDir, certNickname));
  const events = new EventStream<QnetdEvent>();

  const listener = createServer({ noDelay: true });
  await listen(listener, settings);
  const server = new ArbitratorServer(listener, settings, context, events, log);
  const { port } = listener.address() as AddressInfo;
  log.info(`Listening on ${settings.listenAddress ?? "*"}:${port}, with TLS ${tls}.`);
  if (settings.handover === "immediate") {
    log.warn("With handover=immediate, both halves of a split cluster can be quorate at once.");
  }

  return {
    port,
    events,
    commands: {
      status: ({ verbose }) => statusText(server.arbitrator, settings, verbose),
      list: (request) => listClusters(server.arbitrator, request),
    },
    stop: () => Promise.resolve(server.close()),
  };
}
