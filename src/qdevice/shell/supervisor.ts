import { randomBytes } from "node:crypto";
import { createSecureContext, type SecureContext } from "node:tls";
import { setTimeout as sleep } from "node:timers/promises";
import type { EventLevel } from "../../pure/event.js";
import { findingInWords, fromMessage, type Finding } from "../../pure/finding.js";
import type { EventStream } from "../../observe/event-stream.js";
import { CredentialWatch } from "../../pki/watch.js";
import { KEY_EXCHANGE_GROUPS } from "../../protocol/tls.js";
import { errorMessage } from "../../pure/errors.js";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import { hasDevice, readDeviceConfig, readTimeoutMs } from "../../corosync-conf/rules/device.js";
import { readRingTiming } from "../../corosync-conf/rules/ring-timing.js";
import { applyReload } from "../core/reload.js";
import { resolveNodeAddresses } from "../../corosync-conf/resolve.js";
import type { Corosync, CorosyncEvent } from "../corosync/corosync.js";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { Device } from "../core/device.js";
import type { DeviceInput } from "../core/inputs.js";
import type { OwnState } from "../core/paths/peers.js";
import {
  configInvalid,
  detached,
  noDevice,
  STARTING,
  storeUnusable,
  WAIT_FOR_ALL_CHANGED,
} from "../core/standing.js";
import { CAUSES } from "../corosync/native-errors.js";
import { ChangeoverWatcher } from "./changeover-watcher.js";
import { Driver, type Surroundings } from "./driver.js";
import type { QdeviceEvent } from "../core/events.js";
import { HeuristicsRunner } from "./heuristics-runner.js";
import { PeerWatcher } from "./peer-watcher.js";
import type { QdeviceSettings } from "../settings.js";

/** How long a stopping daemon waits for corosync to confirm that the vote is withdrawn. */
const WITHDRAW_MS_MAX = 1500;

function findingOfDetachment(cause: string): Finding {
  if (cause === CAUSES.notConfigured) return noDevice(false);
  const isConfig = cause === CAUSES.noVotequorum || cause === CAUSES.refused;
  return detached(isConfig ? "configInvalid" : "corosyncDown", cause);
}

/** One stretch of being attached to corosync. */
interface Attachment {
  readonly nodeId: number;
  readonly expectedVotes: number;
  cmap: CmapSnapshot;
  /** Absent until there is a configuration to run with. */
  driver?: Driver;
  /** The latest news of each kind, kept until then. */
  readonly backlog: Map<string, DeviceInput>;
}

/** Follows corosync through restarts and reloads, and keeps a state machine running for it. */
export class Supervisor implements Surroundings {
  readonly heuristics: HeuristicsRunner;
  readonly credentials: CredentialWatch;
  readonly peerWatcher: PeerWatcher;
  /** Why there is no state machine, while there is none. */
  idleCause = "it has not attached to corosync yet.";
  /** Those that the last news of corosync, or the last reading of its configuration, has left. */
  private standing: readonly Finding[] = [STARTING];
  private changeover: ChangeoverWatcher | undefined;
  private readonly instanceId = randomBytes(8).readBigUInt64BE();
  private attachment: Attachment | undefined;
  private hasRun = false;
  /** Ends the lookups for a node list that is no longer wanted. */
  private lookups: AbortController | undefined;

  constructor(
    readonly settings: QdeviceSettings,
    readonly corosync: Corosync,
    readonly events: EventStream<QdeviceEvent>,
    /** Ends the daemon, over a mistake that its first start has shown. */
    private readonly fail: (reason: string) => void,
    /** Hears of each configuration that is put to use. */
    private readonly onAccepted: (cmap: CmapSnapshot) => void,
  ) {
    const { heuristicsUsePath: usePath, heuristicsProcessesMax: processesMax } = settings;
    const killDelayMs = settings.heuristicsKillListIntervalMs;
    this.heuristics = new HeuristicsRunner({ usePath, processesMax, killDelayMs });
    this.credentials = new CredentialWatch({
      storeDir: settings.nssDbDir,
      nickname: settings.certNickname,
      peer: "server",
      contextOf: (pem) => createSecureContext({ ...pem, ecdhCurve: KEY_EXCHANGE_GROUPS }),
      publish: (event) => events.publish(event),
    });
    this.peerWatcher = new PeerWatcher(this, (event) => events.publish(event));
    corosync.start((event) => this.onCorosync(event));
  }

  get secureContext(): SecureContext | undefined {
    return this.credentials.context;
  }

  get driver(): Driver | undefined {
    return this.attachment?.driver;
  }

  get cmap(): CmapSnapshot | undefined {
    return this.attachment?.cmap;
  }

  /** What is wrong with the configuration or the store. Without a machine, the first says why. */
  get findings(): readonly Finding[] {
    const { driver, changeover, standing } = this;
    if (driver === undefined) return standing;
    const needsStore = driver.device.config.tls !== "off" || changeover?.needsStore;
    const fault = needsStore ? this.credentials.fault : undefined;
    const ofStore = fault === undefined ? [] : [storeUnusable(fault, true)];
    const ofDates = (needsStore ? this.credentials.expiryWarnings : []).flatMap((text) =>
      fromMessage("warning", "certificateExpiry", text),
    );
    return [...standing, ...ofStore, ...ofDates, ...(changeover ? [changeover.finding] : [])];
  }

  reviewChangeover(own: OwnState): string | undefined {
    if (this.changeover?.review(own)) this.dropChangeover();
    return this.changeover?.offers;
  }

  /** Corosync hears first. The arbitrator is told of a release only if corosync confirmed it. */
  async stop(): Promise<void> {
    const { driver } = this;
    this.credentials.stop();
    this.peerWatcher.stop();
    this.lookups?.abort();
    this.dropChangeover();
    // A stop can signal the heuristics too, and their end is no result.
    this.heuristics.cancel();
    this.attachment = undefined;
    const overdue = sleep(WITHDRAW_MS_MAX, false, { ref: false });
    const withdrawn = await Promise.race([this.corosync.stop(), overdue]);
    await driver?.stop(withdrawn);
  }

  private onCorosync(event: CorosyncEvent): void {
    if (event.kind === "detached") {
      void this.driver?.stop(event.exited || event.withdrawn === true);
      this.attachment = undefined;
      this.dropChangeover();
      this.idleCause = event.cause;
      this.standing = [findingOfDetachment(event.cause)];
      const message = `This node has no vote: ${event.cause} Attaching as soon as possible.`;
      return this.events.publish({ type: "corosync", level: "error", message, attached: false });
    }
    if (event.kind === "attached") {
      this.attachment = { ...event, backlog: new Map() };
      this.idleCause = "it is reading its configuration.";
      this.standing = [STARTING];
      const message = `Attached to corosync as node ${event.nodeId}.`;
      this.events.publish({ type: "corosync", level: "info", message, attached: true });
      return void this.configure(this.attachment);
    }
    const { attachment } = this;
    if (attachment === undefined) return;
    if (event.kind === "cmap") {
      attachment.cmap = event.cmap;
      // It would otherwise bring back the rest of the last reload.
      this.changeover?.stop();
      attachment.driver?.step({ kind: "timeout", timeoutMs: readTimeoutMs(event.cmap) });
      attachment.driver?.step({ kind: "ringTiming", timing: readRingTiming(event.cmap) });
      void this.configure(attachment);
    } else if (attachment.driver) attachment.driver.step(event);
    else attachment.backlog.set(event.kind, event);
  }

  private async configure(attachment: Attachment): Promise<void> {
    const { cmap } = attachment;
    const isCurrent = (): boolean => this.attachment === attachment && attachment.cmap === cmap;
    this.lookups?.abort();
    const { signal } = (this.lookups = new AbortController());
    const addresses = await resolveNodeAddresses(cmap, undefined, { signal });
    if (!isCurrent() || signal.aborted) return;
    const running = attachment.driver?.device.config;
    const { config, findings } = readDeviceConfig(cmap, this.settings, addresses, running);
    for (const { severity, key, message } of findings) {
      this.note(severity === "error" ? "error" : "warn", `${key}: ${message}`);
    }
    const errors = findings.flatMap(({ severity, key, message }) =>
      severity === "error" ? `${key}: ${message}` : [],
    );
    const isAtWork = running !== undefined;
    if (!hasDevice(cmap)) this.standing = [noDevice(isAtWork)];
    else if (errors.length > 0) this.standing = [configInvalid(errors, isAtWork)];
    else this.standing = isAtWork ? [] : [STARTING];
    if (attachment.driver && config) this.onAccepted(cmap);
    if (attachment.driver) return this.reload(attachment.driver, config);
    if (config === undefined) return this.cannotRun("corosync.conf has errors, named in the log.");
    try {
      if (config.tls !== "off" && !this.secureContext) await this.loadCredentials();
    } catch (error) {
      // Stopping ends the process that reads the store.
      if (!isCurrent()) return;
      this.standing = [storeUnusable(errorMessage(error), false)];
      return this.cannotRun(errorMessage(error), "The store is read again when it changes.");
    }
    if (isCurrent() && !attachment.driver) this.run(attachment, config);
  }

  private async loadCredentials(): Promise<void> {
    try {
      await this.credentials.load();
    } finally {
      this.credentials.follow(() => {
        if (this.attachment && !this.driver) void this.configure(this.attachment);
      });
    }
  }

  private run(attachment: Attachment, config: DeviceConfig): void {
    const { nodeId, expectedVotes, backlog } = attachment;
    const identity = { nodeId, instanceId: this.instanceId };
    const options = { identity, config, expectedVotes, limits: this.settings, random: Math.random };
    const ringTiming = readRingTiming(attachment.cmap);
    attachment.driver = new Driver(new Device({ ...options, ringTiming }, performance.now()), this);
    this.hasRun = true;
    this.standing = [];
    this.onAccepted(attachment.cmap);
    for (const input of backlog.values()) attachment.driver.step(input);
  }

  private reload(driver: Driver, loaded: DeviceConfig | undefined): void {
    this.dropChangeover();
    if (loaded === undefined) {
      return this.note(
        "error",
        "The new corosync.conf has no quorum device, so the old settings stay in use.",
      );
    }
    const { config, pending } = applyReload(driver.device.config, loaded);
    driver.step({ kind: "config", config });
    this.changeover = pending && new ChangeoverWatcher(pending, driver, this);
    for (const key of pending?.keys ?? []) {
      this.note(
        "warn",
        `${key} has changed, but takes effect only when qdevice is restarted, or when all nodes ` +
          "are up and none is connected with the old setting.",
      );
    }
    if (loaded.waitForAll !== config.waitForAll) {
      this.standing = [...this.standing, WAIT_FOR_ALL_CHANGED];
      this.note("warn", findingInWords(WAIT_FOR_ALL_CHANGED));
    }
    this.note("info", "Applied the reloaded corosync.conf.");
    if (this.changeover?.needsStore && !this.secureContext) {
      this.loadCredentials().catch((error: unknown) => this.note("error", errorMessage(error)));
    }
  }

  private dropChangeover(): void {
    this.changeover?.stop();
    this.changeover = undefined;
  }

  /** At its first start the daemon exits, as stock does. Later it waits for the mend. */
  private cannotRun(cause: string, next = "Mend that and run corosync-cfgtool -R."): void {
    this.idleCause = cause;
    if (!this.hasRun) return this.fail(`Cannot start: ${cause}`);
    this.note("error", `This node has no vote: ${cause} ${next}`);
  }

  private note(level: EventLevel, message: string): void {
    this.events.publish({ type: "config", level, message });
  }
}
