/** Puts the arbitrator together from its settings. */
import { existsSync } from "node:fs";
import { createServer, type AddressInfo } from "node:net";
import { EventStream, logEvent } from "../observe/event-stream.js";
import { historyCommands } from "../control/history-reply.js";
import type { Commands } from "../control/server.js";
import { History } from "../observe/history.js";
import type { HttpServer } from "../observe/http/server.js";
import { HANDOVER_IMMEDIATE } from "../observe/snapshot/grade.js";
import { safeJson } from "../observe/snapshot/snapshot.js";
import { CredentialWatch } from "../pki/watch.js";
import type { Daemon, DaemonContext } from "../daemon/run.js";
import type { QnetdEvent } from "./core/events.js";
import { deskCommands } from "./desk/commands.js";
import { Desk } from "./desk/desk.js";
import { Errands } from "./desk/errands.js";
import type { GroupMember, MemberContext } from "./group/member.js";
import { listen } from "./shell/listen.js";
import { ArbitratorServer } from "./shell/server.js";
import type { QnetdSettings } from "./settings.js";
import { dismissCommand } from "./status/dismiss.js";
import { PASS_MS, Recorder } from "./status/recorder.js";
import { originOf, SnapshotSource, type QnetdStatus } from "./status/source.js";
import { listClusters, statusText } from "./status/stock-text.js";
import { serverContext } from "./shell/tls.js";
import { storedGroupPath } from "./stored-group-path.js";

/** What status has to say of clusters without certificates shares one allowance in the log. */
const STATUS_LOG_SOURCE = {
  name: "this arbitrator and its clusters without certificates",
  verified: true,
};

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

/** Undefined for a single arbitrator, which loads nothing of this unless it has been in a group. */
async function memberOf(
  settings: QnetdSettings,
  context: MemberContext,
): Promise<GroupMember | undefined> {
  if (settings.group) {
    const { GroupMember } = await import("./group/member.js");
    return GroupMember.prepare(settings, settings.group, context);
  }
  const storedPath = storedGroupPath(settings.nssDbDir);
  if (!existsSync(storedPath)) return undefined;
  const { checkAlone } = await import("./group/alone.js");
  context.log.warn(await checkAlone(settings, storedPath));
  return undefined;
}

export async function startQnetd(
  settings: QnetdSettings,
  context: Pick<DaemonContext, "log" | "alerts" | "stopping"> &
    Partial<Pick<DaemonContext, "fail">>,
): Promise<Qnetd> {
  const { log, alerts, stopping: signal, fail = (reason): void => log.error(reason) } = context;
  const { tls, nssDbDir, certNickname } = settings;
  const events = new EventStream<QnetdEvent>();
  const history = new History<QnetdEvent>();
  let running: ArbitratorServer | undefined = undefined;
  events.subscribe((event) => history.record(event, originOf(event, running?.arbitrator)));
  if (alerts) alerts.follow(events, new (await import("./status/alerts.js")).QnetdAlerts());
  const publish = (event: QnetdEvent): void => {
    events.publish(event);
    logEvent(log, event);
  };
  const member = await memberOf(settings, { log, signal, publish, fail });
  const desk = new Desk({
    storeDir: nssDbDir,
    certNickname,
    publish,
    clusters: () => running?.arbitrator.clusters,
    register: member?.register,
  });
  const credentials = new CredentialWatch({
    storeDir: nssDbDir,
    nickname: certNickname,
    peer: "client",
    contextOf: serverContext,
    publish,
    onContents: (contents) => {
      desk.adopt(contents);
      member?.adopt(contents);
    },
  });
  // Members know each other by the store, even if their nodes need none.
  const hasStore = tls !== "off" || member !== undefined;
  if (hasStore) {
    await credentials.load().catch(async (error: unknown) => {
      await member?.refuseMissingStore();
      throw error;
    });
  }
  await desk.register.load();

  // Loaded before any node can connect, so that none waits for it.
  const web = settings.http && (await import("./status/http.js"));
  const listener = createServer({ noDelay: true });
  await listen(listener, settings, signal);
  const server = new ArbitratorServer(
    member ? undefined : listener,
    settings,
    tls === "off" ? undefined : credentials.context,
    events,
    log,
    new Errands(desk),
  );
  running = server;
  const tell = (event: QnetdEvent): void => server.publish(event, STATUS_LOG_SOURCE);
  const surroundings = { register: desk.register, credentials, group: member?.facts.bind(member) };
  const recorder = new Recorder(server.arbitrator, settings, surroundings, tell, performance.now());
  events.subscribe((event) => recorder.step(event, performance.now()));
  member?.open(listener, server, () => recorder.renew(server.arbitrator, performance.now()));
  await member?.join().catch(async (error: unknown) => {
    await member.stop();
    throw error;
  });
  const passes = setInterval(() => {
    try {
      recorder.pass(performance.now());
    } catch (error) {
      server.logFault(error, STATUS_LOG_SOURCE);
    }
  }, PASS_MS).unref();
  desk.register.follow((register) => {
    server.enforce(register);
    recorder.retireRevoked(register, performance.now());
  });
  if (hasStore) credentials.follow((next) => (server.secureContext &&= next));
  const { port } = listener.address() as AddressInfo;
  const snapshots = new SnapshotSource(recorder, settings, port);
  log.info(`Listening on ${settings.listenAddress ?? "*"}:${port}, with TLS ${tls}.`);
  if (settings.handover === "immediate") log.warn(HANDOVER_IMMEDIATE.problem);

  const members = member && ((): string[] => member.facts().members.map(({ address }) => address));
  const commands: Commands = {
    status: ({ verbose }) => statusText(server.arbitrator, settings, verbose),
    summary: () => `${safeJson(snapshots.summary())}\n`,
    snapshot: ({ cluster }) => snapshots.json(cluster),
    ...historyCommands("arbitrator", history),
    ...deskCommands(desk, { ...settings, port, members }),
    dismiss: dismissCommand(recorder),
    list: (request) => listClusters(server.arbitrator, request),
  };
  const daemon: Qnetd = {
    port,
    events,
    history,
    snapshots,
    certificateExpiry: () => credentials.expiry,
    commands: member
      ? (await import("./group/commands.js")).memberCommands(commands, member, snapshots)
      : commands,
    settled: member?.ready(),
    stop: async () => {
      clearInterval(passes);
      credentials.stop();
      desk.register.stop();
      server.close();
      await member?.stop();
    },
  };
  return settings.http && web
    ? withHttp(daemon, web.serveQnetd(daemon, { ...settings.http, signal }, log))
    : daemon;
}
