/** A group's way to etcd: sends each transaction to the best endpoint, and keeps an eye on all. */
import type { EtcdEndpointSnapshot, EtcdSnapshot } from "../../observe/snapshot/group.js";
import { errorMessage } from "../../pure/errors.js";
import { causeAndRemedy } from "../../pure/sentences.js";
import { endsBy } from "../../runtime/ends-by.js";
import type { QnetdEvent } from "../core/events.js";
import type { KeyStore, Outcome, Transaction } from "../core/group/transaction.js";
import type { EtcdSettings } from "../settings.js";
import { type Access, readAccess } from "./access.js";
import { Compactor } from "./compactor.js";
import { complainsOf } from "./complaint.js";
import { Endpoint } from "./endpoint.js";
import { EtcdError } from "./error.js";
import { MEND_MAJORITY } from "./faults.js";
import { compaction, txn } from "./gateway.js";
import { foreignFault, nextPin } from "./identity.js";

const SURVEY_EVERY_MS = 2000;
const COMPACTION_MS_MAX = 10_000;

export interface EtcdOptions {
  /** The id that `onClusterId` gave last, in an earlier run. */
  readonly clusterId: string | undefined;
  onClusterId(id: string): void;
  publish(event: QnetdEvent): void;
}

function byRank(one: readonly number[], other: readonly number[]): number {
  const index = one.findIndex((value, place) => value !== other[place]);
  return index < 0 ? 0 : (one[index] ?? 0) - (other[index] ?? 0);
}

export class Etcd implements KeyStore {
  private readonly endpoints: readonly Endpoint[];
  private readonly compactor = new Compactor();
  private readonly waiters = new Set<() => void>();
  private pin: string | undefined;
  private size: number | null = null;
  private compactionFault: string | null = null;
  private surveys: NodeJS.Timeout | undefined;
  private isClosed = false;

  /** Reads the files, and throws if one is unusable. The first survey or transaction connects. */
  static async open(settings: EtcdSettings, options: EtcdOptions): Promise<Etcd> {
    return new Etcd(settings, await readAccess(settings), options);
  }

  private constructor(
    private readonly settings: EtcdSettings,
    access: Access,
    private readonly options: EtcdOptions,
  ) {
    this.pin = options.clusterId;
    this.endpoints = settings.urls.map(
      (url) => new Endpoint(url, settings, access, () => this.review()),
    );
  }

  get health(): Pick<EtcdSnapshot, "size" | "endpoints" | "compactionFault"> {
    const { size, compactionFault } = this;
    return { size, endpoints: this.endpoints.map((it) => this.snapshotOf(it)), compactionFault };
  }

  async transact(transaction: Transaction, waitMs: number): Promise<Outcome> {
    const askedMs = performance.now();
    const untilMs = askedMs + waitMs;
    const query = txn(this.settings.prefix, transaction);
    const tried = new Map<Endpoint, EtcdError>();
    for (;;) {
      const endpoint = this.choose(tried) ?? (await this.awaitEndpoint(tried, untilMs));
      const { pin } = this;
      try {
        const { clusterId, succeeded, revision, entries } = await endpoint.serve(query, untilMs);
        if (clusterId !== pin || clusterId !== this.pin) throw this.distrust(endpoint);
        this.compactor.saw(revision, askedMs, performance.now());
        this.compactIfDue(endpoint);
        return { succeeded, revision, entries };
      } catch (error) {
        if (!(error instanceof EtcdError)) throw error;
        void endpoint.probe();
        if (!error.hadNoEffect || performance.now() >= untilMs)
          throw (error.kind === "unreachable" && this.lostMajority()) || error;
        tried.set(endpoint, error);
      }
    }
  }

  /** Asks every endpoint now, and from then on at intervals. Never rejects. */
  async survey(): Promise<void> {
    if (this.isClosed) return;
    this.surveys ??= setInterval(() => void this.survey(), SURVEY_EVERY_MS).unref();
    await Promise.all(this.endpoints.map((endpoint) => endpoint.probe()));
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.surveys);
    for (const { session } of this.endpoints) session.close();
  }

  private isUsable(endpoint: Endpoint): boolean {
    return !endpoint.fault && this.isOurs(endpoint);
  }

  private isOurs(endpoint: Endpoint): boolean {
    const { pin, endpoints } = this;
    return (
      pin !== undefined &&
      endpoint.sighting !== undefined &&
      !foreignFault(endpoint, pin, endpoints)
    );
  }

  private choose(tried: ReadonlyMap<Endpoint, EtcdError>): Endpoint | undefined {
    const nowMs = performance.now();
    const usable = this.endpoints.filter((it) => this.isUsable(it) && !tried.has(it));
    // When etcd's leader dies, transactions hang everywhere. Only a probe tells who is still alive.
    if (usable.some((it) => it.isHanging(nowMs))) void this.survey();
    return usable.sort((one, other) => byRank(one.rank(nowMs), other.rank(nowMs)))[0];
  }

  /** Surveys, and gives the first endpoint that turns out to be usable. */
  private async awaitEndpoint(
    tried: ReadonlyMap<Endpoint, EtcdError>,
    untilMs: number,
  ): Promise<Endpoint> {
    let onNews = (): void => undefined;
    const found = new Promise<void>((resolve) => {
      onNews = () =>
        void (this.endpoints.some((it) => this.isUsable(it) && !tried.has(it)) && resolve());
    });
    this.waiters.add(onNews);
    await endsBy(untilMs, Promise.race([found, this.survey()]));
    this.waiters.delete(onNews);
    const endpoint = performance.now() < untilMs ? this.choose(tried) : undefined;
    if (endpoint === undefined) throw this.whyNoEndpoint(tried);
    return endpoint;
  }

  private whyNoEndpoint(tried: ReadonlyMap<Endpoint, EtcdError>): EtcdError {
    const faults = this.endpoints.flatMap((it) => tried.get(it) ?? this.faultOf(it) ?? []);
    const ofKind = (kind: EtcdError["kind"]): EtcdError | undefined =>
      faults.find((it) => it.kind === kind);
    const first = ofKind("refused") ?? this.lostMajority() ?? ofKind("noMajority") ?? faults[0];
    if (first === undefined) {
      const message = `Etcd has not answered yet at ${this.settings.urls.join(", ")}. Check that it runs there.`;
      return new EtcdError("unreachable", message, true);
    }
    if (first.kind !== "unreachable") return new EtcdError(first.kind, first.message, true);
    const causes = new Set(faults.map(({ message }) => causeAndRemedy(message)[0]));
    return new EtcdError(
      first.kind,
      [...causes, causeAndRemedy(first.message)[1]].join(" ").trim(),
      true,
    );
  }

  private lostMajority(): EtcdError | undefined {
    const ours = this.endpoints.filter((it) => this.isOurs(it));
    if (ours.length === 0 || ours.some((it) => it.sighting?.hasLeader)) return undefined;
    const urls = ours.map(({ url }) => url).join(" and ");
    return new EtcdError(
      "noMajority",
      `Etcd has no majority: there is no leader at ${urls}. ${MEND_MAJORITY}`,
    );
  }

  private distrust(endpoint: Endpoint): EtcdError {
    const message = `The answer from ${endpoint.url} came from another etcd cluster than before, and is ignored. Unless etcd has just been rebuilt, check --etcd.`;
    const fault = new EtcdError("unreachable", message);
    endpoint.learn(undefined, fault, performance.now());
    return fault;
  }

  /** Runs whenever something has been learnt of an endpoint. */
  private review(): void {
    const { endpoints, pin: oldPin } = this;
    if (this.isClosed) return;
    const mayPin = oldPin !== undefined || !endpoints.some((it) => it.isUntried);
    if (mayPin) this.pin = nextPin(oldPin, endpoints);
    const [members] = endpoints.flatMap((it) =>
      this.isOurs(it) && it.sighting?.members ? [it.sighting.members] : [],
    );
    this.size = members?.filter((member) => !member.isLearner).length ?? this.size;
    if (this.pin !== undefined && this.pin !== oldPin) this.announce(this.pin, oldPin);
    for (const onNews of this.waiters) onNews();
  }

  private announce(pin: string, oldPin: string | undefined): void {
    this.compactor.forget();
    try {
      this.options.onClusterId(pin);
    } catch (error) {
      const message = `Etcd's cluster id is not stored for the next start. ${errorMessage(error)}`;
      this.options.publish({ type: "group", level: "error", message });
    }
    if (oldPin === undefined) return;
    const message = `Most URLs of --etcd now lead to etcd cluster ${pin}, and no longer to ${oldPin}, so this member uses the new one. That is right if etcd was rebuilt or restored. Otherwise check --etcd on every member.`;
    this.options.publish({ type: "group", level: "warn", message });
  }

  private faultOf(endpoint: Endpoint): EtcdError | undefined {
    const { sighting, fault, session } = endpoint;
    const known = foreignFault(endpoint, this.pin, this.endpoints) ?? fault;
    if (known || sighting === undefined) return known;
    if (!sighting.hasLeader) return session.faults.ofComplaint("no leader");
    const [alarm] = sighting.alarms;
    return alarm === undefined ? undefined : session.faults.ofAlarm(alarm);
  }

  private snapshotOf(endpoint: Endpoint): EtcdEndpointSnapshot {
    const { url, sighting } = endpoint;
    const { memberId = null, version = null } = sighting ?? {};
    const fault = this.faultOf(endpoint)?.message ?? null;
    return { url, state: this.stateOf(endpoint), memberId, version, fault };
  }

  private stateOf(endpoint: Endpoint): EtcdEndpointSnapshot["state"] {
    const { sighting, fault } = endpoint;
    // Newer releases tell their status only after a login, which takes a leader.
    if (fault?.kind === "noMajority") return "noLeader";
    if (sighting === undefined) return fault ? "down" : "untried";
    if (foreignFault(endpoint, this.pin, this.endpoints)) return "foreign";
    if (!sighting.hasLeader) return "noLeader";
    return sighting.leaderId === sighting.memberId ? "leader" : "follower";
  }

  private compactIfDue({ session }: Endpoint): void {
    const nowMs = performance.now();
    const revision = this.settings.compacts === false ? undefined : this.compactor.takeDue(nowMs);
    if (revision === undefined) return;
    session.ask(compaction(revision), nowMs + COMPACTION_MS_MAX).then(
      () => (this.compactionFault = null),
      (error: unknown) =>
        (this.compactionFault = complainsOf(error, "compacted")
          ? null
          : session.faults.ofCompaction(error)),
    );
  }
}
