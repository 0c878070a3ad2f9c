/** Runs errands at the arbitrator's joining desk, one connection each. */
import { X509Certificate } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import { Conversation, LinkError } from "../../doctor/conversation.js";
import { type Identity, privateKeyPem } from "../../pki/contents.js";
import { tolerateDates } from "../../pki/peer-check.js";
import { ERRORS, type Message } from "../../protocol/messages.js";
import { KEY_EXCHANGE_GROUPS } from "../../protocol/tls.js";
import { errorMessage } from "../../pure/errors.js";
import type { LinkCode } from "../../qdevice/core/link/fault.js";
import { endpointOf, rankAddresses } from "../../qdevice/core/paths/path.js";
import type { QdeviceSettings } from "../../qdevice/settings.js";
import { lookUp } from "../../runtime/lookup.js";
import { type Address, addressesInWords } from "../core/address.js";
import { firstToSucceed } from "./staggered.js";
import { sha256 } from "./token.js";

const WAIT_MS = 8000;
const IPS_TRIED_MAX = 4;
/** After this long, the next address is tried beside a silent one. */
const HEAD_START_MS = 500;
/** What a group does to its connections while it changes its owner. */
const PASSING: readonly LinkCode[] = ["linkClosed", "linkHungUp", "linkTlsFailed", "linkNoOwner"];
/** Together they outlast a takeover. */
const RETRY_PAUSES_MS = [250, 500, 1000, 2000, 2000, 2000];
/** No round begins later than this. */
const RETRIES_MS_MAX = 15_000;

const NO_DESK =
  "it takes no tokens, so it is stock corosync-qnetd or castvote's first release. Check the " +
  "address, or upgrade it.";
const OTHER_CA =
  "its CA is not the expected one, so nothing was sent to it. Another host answers at this " +
  "address, or the arbitrator has a new CA. Check the address, and get a new token.";

export interface Arbitrator {
  readonly clusterName: string;
  readonly addresses: readonly Address[];
  /** The SHA-256 of its CA's certificate. */
  readonly authorityHash: Buffer;
}

export type Errand = Omit<Message, "type">;
/** With the CA that the hash stands for. */
export type Answer = Message & { readonly ca: X509Certificate };

/** The arbitrator was verified, and said no. */
export class Refused extends Error {
  /** Whether it holds against the certificate, and not just this errand. */
  readonly isOfCertificate: boolean;

  constructor({ error, reason }: Message) {
    super(`The arbitrator refused: ${reason ?? `error ${error}.`}`);
    this.isOfCertificate = error === ERRORS.revoked || error === ERRORS.notCertified;
  }
}

interface Failure {
  readonly message: string;
  /** A new try may well succeed. */
  readonly mayPass: boolean;
}

/** A connection to the desk, ready for one errand. */
interface Line {
  readonly address: Address;
  readonly ip: string;
  readonly conversation: Conversation;
  readonly ca: X509Certificate;
}

/** One try at all addresses. */
class Round {
  readonly failures: Failure[] = [];
  readonly conversations: Conversation[] = [];
  readonly ending = new AbortController();
  /** How many IP addresses it has come to know. */
  ips = 0;

  fail({ port }: Address, ip: string, error: unknown, hasOtherWay: boolean = false): undefined {
    this.failures.push({
      message: `Can't use the arbitrator at ${endpointOf(ip, port)}: ${errorMessage(error)}`,
      mayPass: hasOtherWay || (error instanceof LinkError && PASSING.includes(error.fault.code)),
    });
  }

  async end(): Promise<void> {
    this.ending.abort();
    await Promise.all(this.conversations.map((conversation) => conversation.close()));
  }
}

/** Gives what `work` gives in the first round in which that is not undefined. */
async function inRounds<T>(work: (round: Round) => Promise<T | undefined>): Promise<T> {
  const startedMs = performance.now();
  for (let tries = 0; ; tries++) {
    const round = new Round();
    const result = await work(round).finally(() => round.end());
    if (result !== undefined) return result;
    const pauseMs = RETRY_PAUSES_MS[tries];
    const isLate = performance.now() - startedMs > RETRIES_MS_MAX;
    if (pauseMs === undefined || isLate || !round.failures.some(({ mayPass }) => mayPass))
      throw new Error(round.failures.map(({ message }) => message).join(" "));
    await sleep(pauseMs);
  }
}

export class DeskClient {
  /** The one that answered last comes first. */
  private addresses: readonly Address[];

  constructor(
    readonly arbitrator: Arbitrator,
    private readonly settings: QdeviceSettings,
  ) {
    this.addresses = arbitrator.addresses;
  }

  /** Tries every address, and gives what is wrong with those that fail. Throws if all do. */
  tryAddresses(): Promise<string[]> {
    return inRounds(async (round) => {
      const tries = await Promise.all(
        this.addresses.map(async (address) => {
          const own = new Round();
          const line = await this.reach(address, undefined, own).finally(() => own.end());
          return { line, failures: line ? [] : own.failures };
        }),
      );
      round.failures.push(...tries.flatMap(({ failures }) => failures));
      const line = tries.find((it) => it.line)?.line;
      if (line) this.prefer(line.address);
      return line && round.failures.map(({ message }) => message);
    });
  }

  /** An errand whose answer is lost is sent again. The desk takes each twice without harm. */
  async ask(errand: Errand, identity?: Identity): Promise<Answer> {
    const answer = await inRounds(async (round) => {
      const line = await firstToSucceed(
        this.addresses.map((address) => () => this.reach(address, identity, round)),
        HEAD_START_MS,
        round.ending.signal,
      );
      if (line === undefined) return undefined;
      const { address, ip, conversation, ca } = line;
      this.prefer(address);
      return conversation.ask({ type: "errand", ...errand }).then(
        (reply) => ({ ...reply, ca }),
        (error: unknown) =>
          round.fail(address, ip, error, this.addresses.length > 1 || round.ips > 1),
      );
    });
    if (answer.type !== "errandReply" || answer.error !== ERRORS.none) throw new Refused(answer);
    return answer;
  }

  /** The cluster's nodes that are connected. Undefined if the certificate is not accepted. */
  async standing(identity: Identity): Promise<number[] | undefined> {
    try {
      const { nodes = [] } = await this.ask({ errand: "standing" }, identity);
      return nodes.map(({ nodeId }) => nodeId);
    } catch (error) {
      if (error instanceof Refused && error.isOfCertificate) return undefined;
      throw error;
    }
  }

  private prefer(address: Address): void {
    this.addresses = [address, ...this.addresses.filter((other) => other !== address)];
  }

  private async reach(
    address: Address,
    identity: Identity | undefined,
    round: Round,
  ): Promise<Line | undefined> {
    const { signal } = round.ending;
    const ips = await lookUp(address.host, { waitMs: WAIT_MS, signal }).catch((cause: unknown) => {
      const message =
        `Can't reach the arbitrator at ${addressesInWords([address])}: ${errorMessage(cause)}. Add the name to DNS or ` +
        '/etc/hosts, or give "castvote invite" an IP address with --address.';
      round.failures.push({ message, mayPass: false });
      return [];
    });
    round.ips += ips.length;
    const attempt = (ip: string): Promise<Line | undefined> => {
      const conversation = new Conversation(ip, address.port, this.settings, WAIT_MS);
      round.conversations.push(conversation);
      return this.verify(conversation, identity).then(
        (ca) => ({ address, ip, conversation, ca }),
        (error: unknown) => round.fail(address, ip, error),
      );
    };
    const tried = rankAddresses(ips).slice(0, IPS_TRIED_MAX);
    return firstToSucceed(
      tried.map((ip) => () => attempt(ip)),
      HEAD_START_MS,
      signal,
    );
  }

  /** The errand, with its secret, goes only to a holder of the arbitrator's certificate from that CA. */
  private async verify(
    conversation: Conversation,
    identity: Identity | undefined,
  ): Promise<X509Certificate> {
    const { clusterName, authorityHash } = this.arbitrator;
    const greeting = await conversation.greet({ clusterName, forDesk: true });
    if (!greeting.forDesk) throw new Error(NO_DESK);
    if (greeting.tls === "off") throw new Error("it offers no TLS. Start it without -s off.");
    if (!greeting.authority || !sha256(greeting.authority).equals(authorityHash))
      throw new Error(OTHER_CA);
    const ca = new X509Certificate(greeting.authority);
    const own = identity && {
      cert: identity.certificate.toString(),
      key: privateKeyPem(identity.key),
    };
    const context = createSecureContext({
      ca: ca.toString(),
      ...own,
      ecdhCurve: KEY_EXCHANGE_GROUPS,
    });
    await conversation.secure(tolerateDates(context, [ca], "server", () => undefined));
    return ca;
  }
}
