import type { ArbitratorHost, DeviceConfig } from "../../../corosync-conf/rules/device-config.js";
import { HOST_KEY } from "../../../corosync-conf/rules/hosts.js";
import type { QdeviceEvent } from "../events.js";
import { unresolved } from "../link/connection-errors.js";
import { causeOf, linkFault, mostTelling, type LinkFault } from "../link/fault.js";
import { Follower } from "./follower.js";
import { Path, rankAddresses } from "./path.js";
import { compare, doubtAbout, forgetUnlistedRivals, unsettled } from "./same-arbitrator.js";

export type PathInput =
  /** The node wants a connection. Answered by `dial` or `abort`. */
  | { kind: "want" }
  /** The node's connection has the reply to its preinit, and goes on unless `abort` follows. */
  | { kind: "greeted"; id: bigint | undefined }
  | { kind: "joined" }
  | { kind: "ended"; fault: LinkFault }
  | { kind: "resolved"; host: Lookup; addresses: readonly string[] }
  | { kind: "unresolved"; host: Lookup; fault: LinkFault }
  | { kind: "answered"; path: Path; id: bigint | undefined }
  | { kind: "unanswered"; path: Path; fault: LinkFault }
  | { kind: "wake" };

export type PathEffect =
  /** Answered by `resolved` or `unresolved`. */
  | { kind: "resolve"; host: Lookup }
  /** Answered by `answered` or `unanswered`. */
  | { kind: "check"; path: Path }
  | { kind: "dial"; path: Path }
  /** Ends the node's connection or its wish for one. Answered by `ended`. */
  | { kind: "abort"; fault: LinkFault }
  | { kind: "spare"; ready: boolean }
  | { kind: "event"; event: QdeviceEvent };

/** A configured host, and its last known addresses. */
export interface Lookup extends ArbitratorHost {
  addresses: readonly string[];
  failure: LinkFault | undefined;
  resolving: boolean;
  dueMs: number;
}

export interface PathContext {
  readonly config: Pick<DeviceConfig, "host" | "port" | "furtherHosts">;
  readonly timeoutMs: number;
  /** See `mayMove`. */
  readonly mayMove: boolean;
}

const RESOLVE_EVERY_MS = 25_000;
const RESOLVE_AGAIN_MS = 1000;
const CHECK_GAP_MS_MIN = 100;
/** How long a better path may keep a worse one waiting, in timeouts. */
const HEAD_START_TIMEOUTS = 0.1;
/** How long a connection may go ungreeted while another path answers, in timeouts. */
const GREETING_TIMEOUTS = 0.3;

const SECOND_ARBITRATOR = linkFault(
  "linkSecondArbitrator",
  `it may not be the arbitrator at ${HOST_KEY}.`,
  "See `corosync-qdevice-tool --links`.",
);

function moving(what: string): LinkFault {
  return linkFault("linkMoving", what, "This passes by itself.");
}

type Stage = "idle" | "wanted" | "dialled" | "greeted" | "joined";

/** Chooses among the paths to the arbitrator, and watches the spare ones. It does no I/O. */
export class PathChooser {
  readonly hosts: readonly Lookup[];
  /** Best first. */
  paths: readonly Path[] = [];
  /** The path of the node's connection. */
  current: Path | undefined;
  /** The id that the arbitrator gave on that connection. */
  currentId: bigint | undefined;
  wakeAtMs = -Infinity;
  private readonly follower = new Follower();
  private stage: Stage = "idle";
  private stageSinceMs = 0;
  /** Whether a check or a lookup has failed since the connection was asked for. */
  private tried = false;
  private spareReady = false;
  private nowMs = 0;
  private effects: PathEffect[] = [];

  constructor(private readonly node: PathContext) {
    const { host, port, furtherHosts } = node.config;
    const fresh = { addresses: [], failure: undefined, resolving: false, dueMs: -Infinity };
    this.hosts = [{ key: HOST_KEY, host, port }, ...furtherHosts].map((h) => ({ ...h, ...fresh }));
  }

  step(input: PathInput, nowMs: number): PathEffect[] {
    this.nowMs = nowMs;
    this.effects = [];
    this.wakeAtMs = Infinity;
    this.apply(input);
    this.startWhatIsDue();
    if (this.stage === "wanted") this.choose();
    this.watchConnection();
    return this.effects;
  }

  /** Why there is no path to dial. One that is down must not hide why another was refused. */
  get obstacle(): LinkFault | undefined {
    const ofPaths = this.paths.filter(({ usable }) => usable).map(({ failure }) => failure);
    const ofNames = this.hosts
      .filter(({ addresses }) => addresses.length === 0)
      .map((host) => host.failure ?? unresolved(host, 0, []));
    return mostTelling([...ofPaths, ...ofNames]);
  }

  private apply(input: PathInput): void {
    const { current, nowMs } = this;
    switch (input.kind) {
      case "want":
        this.tried = false;
        for (const path of this.paths) path.hurried = true;
        // The arbitrator may have moved. The known addresses are tried meanwhile.
        for (const host of this.hosts) host.dueMs = nowMs;
        return this.enter("wanted");
      case "greeted":
        return current && this.onGreeted(current, input.id);
      case "joined":
        return current && this.onJoined(current);
      case "ended":
        if (current) current.strikes++;
        if (current) this.follower.ended(nowMs);
        current?.failed(input.fault, nowMs);
        this.current = undefined;
        return this.enter("idle");
      case "resolved":
      case "unresolved":
        return this.onLookup(input);
      case "answered":
        input.path.checking = false;
        if (input.path.health === "down" && this.stage === "joined") {
          this.tell("info", `The path to ${input.path.endpoint} answers again.`, input.path);
        }
        this.onAnswer(input.path, input.id, input.path.lastCheckMs);
        return this.followTo(input.path);
      case "unanswered":
        return this.onUnanswered(input.path, input.fault);
      case "wake":
        return;
    }
  }

  private onLookup(input: Extract<PathInput, { host: Lookup }>): void {
    const { host } = input;
    host.resolving = false;
    host.dueMs = this.nowMs + RESOLVE_EVERY_MS;
    if (input.kind === "unresolved") {
      // With nothing else to try, the failed connection says the same.
      if (host.failure?.code !== input.fault.code && this.paths.length > 0) {
        const kept = host.addresses.length > 0 ? " Its last addresses stay in use." : "";
        const message = `${host.key} is ${host.host}, and ${causeOf(input.fault)}${kept}`;
        this.effects.push({ kind: "event", event: { type: "config", level: "warn", message } });
      }
      host.failure = input.fault;
      this.tried ||= this.paths.length === 0;
      return;
    }
    host.failure = undefined;
    host.addresses = rankAddresses(input.addresses);
    const all = this.hosts.flatMap((each) => each.addresses.map((at) => this.pathTo(each, at)));
    const before = this.paths;
    this.paths = all.filter((path) => path === all.find((p) => p.endpoint === path.endpoint));
    this.follower.relisted(before, this.paths, this.nowMs);
    forgetUnlistedRivals(this.paths);
    this.reviewAddress(host, input.addresses);
  }

  /** If the name has dropped the address in use, asks who answers at those that it gives. */
  private reviewAddress(host: Lookup, addresses: readonly string[]): void {
    const { current, follower } = this;
    if (this.stage !== "joined" || current?.source !== host) return;
    const isListed = addresses.includes(current.address);
    if (follower.lookedUp(current, isListed)) host.dueMs = this.nowMs + RESOLVE_AGAIN_MS;
    if (!this.mayFollow(current)) return;
    for (const path of this.paths) if (path.source === host && !path.checking) this.check(path);
  }

  private mayFollow(current: Path): boolean {
    const { stage, node, follower, nowMs } = this;
    return stage === "joined" && node.mayMove && follower.seeksSuccessor(current, nowMs);
  }

  private followTo(path: Path): void {
    const { current, follower } = this;
    if (!current || !this.paths.includes(path) || !this.mayFollow(current)) return;
    if (!follower.isSuccessor(path, current)) return;
    follower.leave(current);
    this.abort(moving(`its name now leads to ${path.endpoint}, so this node moves there.`));
  }

  private pathTo(host: Lookup, address: string): Path {
    const siblings = this.paths.filter(({ source }) => source === host);
    const inUse = this.current?.source === host ? [this.current] : [];
    const known = [...siblings, ...inUse].find((path) => path.address === address);
    if (known) return known;
    const path = new Path(host, address, host === this.hosts[0]);
    // A second arbitrator does not clear its name by moving to another address.
    const rival = siblings.find(({ trust }) => trust === "foreign")?.rival;
    return rival && !path.primary ? Object.assign(path, { trust: "foreign", rival }) : path;
  }

  private onAnswer(path: Path, id: bigint | undefined, askedMs: number): void {
    path.answered(id, askedMs, this.nowMs);
    for (const event of compare(this.paths)) this.effects.push({ kind: "event", event });
    for (const other of this.paths) if (unsettled(path, other)) path.hurried = other.hurried = true;
  }

  private onUnanswered(path: Path, fault: LinkFault): void {
    path.checking = false;
    if (path === this.current) return;
    this.tried = true;
    if (path.failed(fault, this.nowMs)) {
      this.tell("warn", `The path to ${path.endpoint} is down: ${causeOf(fault)}`, path);
    }
  }

  private onGreeted(path: Path, id: bigint | undefined): void {
    this.currentId = id;
    this.onAnswer(path, id, this.stageSinceMs);
    this.enter("greeted");
    if (this.awaitsComparison(path)) {
      this.abort(
        moving("its paths give different ids, as after a restart, and are being compared."),
      );
    }
  }

  private onJoined(path: Path): void {
    path.strikes = 0;
    this.follower.joined();
    this.enter("joined");
    const doubt = doubtAbout(path);
    if (doubt) this.tell("warn", doubt, path);
  }

  /** A better path that gave another id may be a rival, unless it has fallen silent. */
  private awaitsComparison(path: Path): boolean {
    return this.betterThan(path).some(
      (better) =>
        unsettled(path, better) &&
        !(better.checking && this.hasCome(better.lastCheckMs + this.headStartMs)),
    );
  }

  private startWhatIsDue(): void {
    for (const host of this.hosts) {
      if (host.resolving || !this.hasCome(host.dueMs)) continue;
      host.resolving = true;
      this.effects.push({ kind: "resolve", host });
    }
    if (this.solePath) return;
    for (const path of this.paths) {
      if (path.checking || (path === this.current && !path.hurried)) continue;
      const gapMs = path.hurried ? 0 : this.node.timeoutMs;
      if (!this.hasCome(path.lastCheckMs + Math.max(gapMs, CHECK_GAP_MS_MIN))) continue;
      this.check(path);
    }
  }

  private check(path: Path): void {
    path.checking = true;
    path.hurried = false;
    path.lastCheckMs = this.nowMs;
    this.effects.push({ kind: "check", path });
  }

  private choose(): void {
    const usable = this.paths.filter((path) => path.usable);
    const [ready] = usable
      .filter((path) => path.health === "up" && !this.awaitsComparison(path))
      .sort((a, b) => a.strikes - b.strikes);
    const unknownHosts = this.hosts.filter((host) => host.addresses.length === 0 && !host.failure);
    const path = this.follower.retreat ?? this.solePath ?? ready;
    if (path) {
      const betterMayAnswer =
        this.betterThan(path).some(({ health }) => health === "untried") ||
        (!path.primary && unknownHosts.length > 0);
      if (betterMayAnswer && !this.hasCome(this.stageSinceMs + this.headStartMs)) return;
      this.current = path;
      path.hurried = false;
      this.enter("dialled");
      this.effects.push({ kind: "dial", path });
    } else if (this.tried && !unknownHosts.length && usable.every((p) => p.health === "down")) {
      this.abort(this.obstacle ?? SECOND_ARBITRATOR);
    }
  }

  private watchConnection(): void {
    const { current } = this;
    // A sole path is not watched, and another arbitrator is no spare for the one in use.
    const isUnlisted = current !== undefined && !this.paths.includes(current);
    const standsIn = ({ run }: Path): boolean =>
      !isUnlisted || (!this.solePath && run?.id === this.currentId);
    const ready = this.paths.some(
      (p) => p !== current && p.usable && p.health === "up" && standsIn(p),
    );
    if (ready !== this.spareReady) this.effects.push({ kind: "spare", ready });
    this.spareReady = ready;
    if (current === undefined) return;
    const greetingDueMs = this.stageSinceMs + GREETING_TIMEOUTS * this.node.timeoutMs;
    if (!current.usable) {
      this.abort(SECOND_ARBITRATOR);
    } else if (this.stage === "dialled" && ready && this.hasCome(greetingDueMs)) {
      current.strikes++;
      this.abort(moving("it does not answer on this path, though it does on another."));
    }
  }

  /** With only one path there is nothing to choose, watch or compare. */
  private get solePath(): Path | undefined {
    const [first, second] = this.paths;
    return first?.primary && first.usable && second === undefined ? first : undefined;
  }

  private get headStartMs(): number {
    return HEAD_START_TIMEOUTS * this.node.timeoutMs;
  }

  private betterThan(path: Path): Path[] {
    return this.paths.slice(0, Math.max(this.paths.indexOf(path), 0));
  }

  /** If the time is still to come, a wake is asked for. */
  private hasCome(atMs: number): boolean {
    if (this.nowMs < atMs) this.wakeAtMs = Math.min(this.wakeAtMs, atMs);
    return this.nowMs >= atMs;
  }

  private enter(stage: Stage): void {
    this.stage = stage;
    this.stageSinceMs = this.nowMs;
  }

  /** The path stays as healthy as it was: it did not end the connection. */
  private abort(fault: LinkFault): void {
    if (this.stage !== "joined") this.follower.ended(this.nowMs);
    this.current = undefined;
    this.enter("idle");
    this.effects.push({ kind: "abort", fault });
  }

  private tell(level: "info" | "warn", message: string, { endpoint }: Path): void {
    this.effects.push({ kind: "event", event: { type: "path", level, message, endpoint } });
  }
}
