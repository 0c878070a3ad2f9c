/** Puts the arbitrator together from its settings. */
import { createServer, type AddressInfo } from "node:net";
import { EventStream, logEvent } from "../observe/event-stream.js";
import { historyCommands } from "../control/history-reply.js";
import { History } from "../observe/history.js";
import type { HttpServer } from "../observe/http/server.js";
import { safeJson } from "../observe/snapshot/snapshot.js";
import { CredentialWatch } from "../pki/watch.js";
import type { Daemon, DaemonContext } from "../daemon/run.js";
import type { Arbitrator } from "./core/arbitrator.js";
import type { QnetdEvent } from "./core/events.js";
import { deskCommands } from "./desk/commands.js";
import { Desk } from "./desk/desk.js";
import { Errands } from "./desk/errands.js";
import { listen } from "./shell/listen.js";
import { ArbitratorServer } from "./shell/server.js";
import type { QnetdSettings } from "./settings.js";
import { dismissCommand } from "./status/dismiss.js";
import { PASS_MS, Recorder } from "./status/recorder.js";
import { originOf, SnapshotSource, type QnetdStatus } from "./status/source.js";
import { listClusters, statusText } from "./status/stock-text.js";
import { serverContext } from "./shell/tls.js";

/** What status has to say of clusters without certificates shares one allowance in the log. */
const STATUS = { name: "this arbitrator and its clusters without certificates", verified: true };

export interface Qnetd extends Daemon, QnetdStatus {
  readonly port: number;
  /** Undefined without `--http`. */
  readonly httpUrl?: string;
}

/** Stops the daemon if the address cannot be had. */
async function withHttp(daemon: Qnetd, serving: Promise<HttpServer>): Promise<Qnetd> {
  const server = await serving.catch(async (error: unknown) => {
    await daemon.stop();
    throw error;
  });
  const stop = (): Promise<void> => {
    server.close();
    return daemon.stop();
  };
  return { ...daemon, httpUrl: server.url, stop };
}

export async function startQnetd(
  settings: QnetdSettings,
  { log, alerts, stopping: signal }: Pick<DaemonContext, "log" | "alerts" | "stopping">,
): Promise<Qnetd> {
  const { tls, nssDbDir, certNickname } = settings;
  const events = new EventStream<QnetdEvent>();
  const history = new History<QnetdEvent>();
  let arbitrator: Arbitrator | undefined = undefined;
  events.subscribe((event) => history.record(event, originOf(event, arbitrator)));
  if (alerts) alerts.follow(events, new (await import("./status/alerts.js")).QnetdAlerts());
  const publish = (event: QnetdEvent): void => {
    events.publish(event);
    logEvent(log, event);
  };
  const desk = new Desk({
    storeDir: nssDbDir,
    certNickname,
    publish,
    clusters: () => arbitrator?.clusters,
  });
  const credentials = new CredentialWatch({
    storeDir: nssDbDir,
    nickname: certNickname,
    peer: "client",
    contextOf: serverContext,
    publish,
    onContents: (contents) => desk.adopt(contents),
  });
  if (tls !== "off") await credentials.load();
  await desk.register.load();

  // Loaded before any node can connect, so that none waits for it.
  const web = settings.http && (await import("./status/http.js"));
  const listener = createServer({ noDelay: true });
  await listen(listener, settings, signal);
  const server = new ArbitratorServer(
    listener,
    settings,
    credentials.context,
    events,
    log,
    new Errands(desk),
  );
  arbitrator = server.arbitrator;
  const tell = (event: QnetdEvent): void => server.publish(event, STATUS);
  const surroundings = { register: desk.register, credentials };
  const recorder = new Recorder(arbitrator, settings, surroundings, tell, performance.now());
  events.subscribe((event) => recorder.step(event, performance.now()));
  const passes = setInterval(() => {
    try {
      recorder.pass(performance.now());
    } catch (error) {
      server.logFault(error, STATUS);
    }
  }, PASS_MS).unref();
  desk.register.follow((register) => {
    server.enforce(register);
    recorder.retireRevoked(register, performance.now());
  });
  if (tls !== "off") credentials.follow((context) => (server.secureContext = context));
  const { port } = listener.address() as AddressInfo;
  const snapshots = new SnapshotSource(recorder, settings, port);
  log.info(`Listening on ${settings.listenAddress ?? "*"}:${port}, with TLS ${tls}.`);
  if (settings.handover === "immediate") {
    log.warn("With handover=immediate, both halves of a split cluster can be quorate at once.");
  }

  const daemon: Qnetd = {
    port,
    events,
    history,
    snapshots,
    certificateExpiry: () => credentials.expiry,
    commands: {
      status: ({ verbose }) => statusText(server.arbitrator, settings, verbose),
      summary: () => `${safeJson(snapshots.summary())}\n`,
      snapshot: ({ cluster }) => snapshots.json(cluster),
      ...historyCommands("arbitrator", history),
      ...deskCommands(desk, { ...settings, port }),
      dismiss: dismissCommand(recorder),
      list: (request) => listClusters(server.arbitrator, request),
    },
    stop: () => {
      clearInterval(passes);
      credentials.stop();
      desk.register.stop();
      return Promise.resolve(server.close());
    },
  };
  return settings.http && web
    ? withHttp(daemon, web.serveQnetd(daemon, { ...settings.http, signal }, log))
    : daemon;
}
