/** Puts the node daemon together from its settings. */
import { EventStream, logEvent } from "../observe/event-stream.js";
import { historyCommands } from "../control/history-reply.js";
import { History } from "../observe/history.js";
import type { HttpAddress } from "../observe/http/address.js";
import { safeJson } from "../observe/snapshot/snapshot.js";
import type { Daemon, DaemonContext } from "../daemon/run.js";
import { errorMessage } from "../pure/errors.js";
import type { QdeviceAlerts } from "./status/alerts.js";
import { readLogging } from "../corosync-conf/rules/logging.js";
import type { Corosync } from "./corosync/corosync.js";
import type { QdeviceEvent } from "./core/events.js";
import { linksSnapshot } from "./status/links-snapshot.js";
import { linksText } from "./status/links-text.js";
import type { QdeviceSettings } from "./settings.js";
import { rerunHeuristics } from "./status/rerun.js";
import { SnapshotSource, type QdeviceStatus, type RunningNode } from "./status/source.js";
import { statusText } from "./status/stock-text.js";
import { watchVerdict } from "./status/verdict-watch.js";
import { Renewal } from "./shell/renewal.js";
import { Supervisor } from "./shell/supervisor.js";

export interface Qdevice extends Daemon, QdeviceStatus {
  /** Undefined without `--http`, or if the address cannot be had. */
  readonly httpUrl?: Promise<string | undefined>;
}

/** Wall time is only ever shown. Nothing is decided by it. */
function dateOf(atMs: number): Date {
  return new Date(Date.now() - (performance.now() - atMs));
}

/**
 * The first ring and heuristics result end the start, without the arbitrator. So does having to
 * wait for corosync: Proxmox starts the daemon before the reload that adds the device.
 */
function untilSettled(supervisor: Supervisor): Promise<void> {
  return new Promise((resolve) => {
    const unsubscribe = supervisor.events.subscribe((event) => {
      const hasHeuristics = supervisor.driver?.device.config.heuristics.mode !== "off";
      const mustWait = event.type === "corosync" && !event.attached;
      if (!mustWait && event.type !== (hasHeuristics ? "heuristics" : "ring")) return;
      unsubscribe();
      resolve();
    });
  });
}

/** An address that cannot be had stops the daemon before it reports ready. */
function withHttp(daemon: Qdevice, address: HttpAddress, { log, fail }: DaemonContext): Qdevice {
  const stopping = new AbortController();
  const { signal } = stopping;
  const serving = import("./status/http.js")
    .then(({ serveQdevice }) => serveQdevice(daemon, { ...address, signal }, log))
    .catch((error: unknown) => (signal.aborted ? undefined : void fail(errorMessage(error))));
  return {
    ...daemon,
    httpUrl: serving.then((server) => server?.url),
    settled: serving.then(() => daemon.settled),
    stop: async () => {
      stopping.abort();
      await Promise.all([daemon.stop(), serving.then((server) => server?.close())]);
    },
  };
}

export function startQdevice(
  settings: QdeviceSettings,
  corosync: Corosync,
  { log, fail, directLog, alerts }: DaemonContext,
  translator?: QdeviceAlerts,
): Qdevice {
  const events = new EventStream<QdeviceEvent>();
  events.subscribe((event) => logEvent(log, event));
  const history = new History<QdeviceEvent>();
  events.subscribe((event) => history.record(event, { pool: "daemon", source: event.type }));
  if (translator) alerts?.follow(events, translator);
  const supervisor = new Supervisor(settings, corosync, events, fail, (cmap) => {
    if (supervisor.driver) translator?.configure(cmap, supervisor.driver.device.identity.nodeId);
    const { wishes, findings } = readLogging(cmap);
    directLog?.(wishes);
    for (const { key, message } of findings) {
      events.publish({ type: "config", level: "warn", message: `${key}: ${message}` });
    }
  });
  const renewal = new Renewal(
    settings,
    () => {
      const [{ certificate }, device] = [supervisor.credentials, supervisor.driver?.device];
      return certificate && device?.link.session
        ? { certificate, config: device.config }
        : undefined;
    },
    (event) => events.publish(event),
  );
  const snapshots = new SnapshotSource(supervisor);
  const stopWatching = watchVerdict(
    () => snapshots.snapshot(),
    (event) => events.publish(event),
  );
  const running = (): RunningNode => {
    const { driver, idleCause } = supervisor;
    if (driver === undefined) throw new Error(`Qdevice has no vote: ${idleCause}`);
    return driver;
  };
  const daemon: Qdevice = {
    events,
    history,
    snapshot: () => snapshots.snapshot(),
    settled: untilSettled(supervisor),
    certificateExpiry: () => supervisor.credentials.expiry,
    commands: {
      status: ({ verbose }) => statusText(running().device, verbose, dateOf),
      snapshot: async () => `${safeJson(await snapshots.snapshot())}\n`,
      heuristics: () => rerunHeuristics(running),
      // A node's events name no cluster, since all are about its own.
      ...historyCommands("node", history, (cluster) => {
        const own = supervisor.driver?.device.config.clusterName ?? cluster;
        return cluster === own ? undefined : cluster;
      }),
      links: () => {
        const { device, pathChooser } = running();
        const { peers } = supervisor.peerWatcher;
        return linksText(linksSnapshot(device, pathChooser, peers, performance.now()));
      },
    },
    stop: () => {
      stopWatching();
      renewal.stop();
      return supervisor.stop();
    },
  };
  return settings.http ? withHttp(daemon, settings.http, { log, fail }) : daemon;
}
