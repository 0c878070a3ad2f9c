/** Connects to another member's port, and has each side prove that it is one. */
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { connect as connectTls, type TLSSocket } from "node:tls";
import { splitEndpoint } from "../../corosync-conf/rules/hosts.js";
import { encode } from "../../protocol/codec.js";
import { FrameReader } from "../../protocol/frames.js";
import type { Frame } from "../../protocol/messages.js";
import { errorCode, systemErrorText } from "../../pure/errors.js";
import { secondsInWords, uncapitalized } from "../../pure/words.js";
import { Alarm } from "../../runtime/alarm.js";
import { lookUp } from "../../runtime/lookup.js";
import { COPY_THE_STORE, type MemberIdentity } from "./identity.js";

const DIAL_MS_MAX = 2000;
const LOOKUP_MS_MAX = 5000;
const LOOKUP_KEPT_MS = 10_000;
const IPS_TRIED_MAX = 4;
const GREETING_BYTES_MAX = 4096;
/** An arbitrator that is no member puts this in its log. */
const GREETING_NAME = "member of a group";

/** Its message follows a colon. */
export class DialError extends Error {
  constructor(
    message: string,
    /** Something answered there, so that waiting will not help. */
    readonly isDefinite: boolean,
  ) {
    super(message);
  }
}

/** The other end has said nothing in time. */
export class DialSilence extends DialError {
  constructor(waitedMs: number, tried: string = "") {
    super(`no answer within ${secondsInWords(waitedMs)}${tried}.`, false);
  }
}

/** The host is up, and no arbitrator runs on that port. */
export class DialRefusal extends DialError {
  constructor(tried: string) {
    super(`nothing listens on that port${tried}.`, false);
  }
}

/** Without a socket, an arbitrator with this one's key answered, and is in no group. */
export interface Reached {
  readonly socket: TLSSocket | undefined;
  readonly ip: string;
}

function firstFrame(socket: Socket): Promise<Frame> {
  const reader = new FrameReader(GREETING_BYTES_MAX);
  return new Promise((resolve, reject) => {
    socket.once("error", reject).once("close", () => reject(new Error("it hung up")));
    socket.on("data", (chunk: Buffer) => {
      reader.push(chunk);
      const frame = reader.next();
      if (frame === undefined) return;
      socket.removeAllListeners("data");
      resolve(frame);
    });
  });
}

export class Dialler {
  readonly port: number;
  private readonly host: string;
  private ips: readonly string[] = [];
  private lookedUpMs = -Infinity;
  private lookup: Promise<DialError | undefined> | undefined;

  constructor(
    address: string,
    private readonly identity: () => MemberIdentity,
  ) {
    const { host, digits } = splitEndpoint(address);
    this.host = host;
    this.port = Number(digits);
  }

  /** Rejects with a `DialError`. */
  async dial(): Promise<Reached> {
    const lookup = this.refreshIps();
    // Known addresses are used meanwhile, so that a dead DNS server delays no takeover.
    let fault = this.ips.length === 0 ? await lookup : undefined;
    for (const ip of this.ips) {
      try {
        const socket = await this.dialAt(ip);
        this.ips = [ip, ...this.ips.filter((other) => other !== ip)];
        return { socket, ip };
      } catch (error) {
        if (!fault?.isDefinite) fault = this.explain(error, ip);
      }
    }
    throw fault ?? new DialError("its name does not resolve.", false);
  }

  private refreshIps(): Promise<DialError | undefined> | undefined {
    const keptMs = this.ips.length === 0 ? DIAL_MS_MAX : LOOKUP_KEPT_MS;
    if (performance.now() - this.lookedUpMs < keptMs) return this.lookup;
    this.lookedUpMs = Infinity;
    this.lookup = lookUp(this.host, { waitMs: LOOKUP_MS_MAX })
      .then(
        (ips) => void (this.ips = ips.slice(0, IPS_TRIED_MAX)),
        (error: unknown) => new DialError(`${systemErrorText(error)}.`, false),
      )
      .finally(() => (this.lookedUpMs = performance.now()));
    return this.lookup;
  }

  private async dialAt(ip: string): Promise<TLSSocket | undefined> {
    const raw = connect({ host: ip, port: this.port, noDelay: true }).on("error", () => undefined);
    let socket: Socket = raw;
    const overdue = new Alarm(() => socket.destroy(new DialSilence(DIAL_MS_MAX, this.tried(ip))));
    overdue.set(performance.now() + DIAL_MS_MAX);
    try {
      raw.write(encode({ type: "preinit", seq: 1, clusterName: GREETING_NAME, forGroup: true }));
      const reply = await firstFrame(raw);
      if (reply.type !== "preinitReply")
        throw new DialError("what answers there is not an arbitrator.", true);
      const identity = this.identity();
      if (!reply.forGroup && reply.tls === "off") {
        if (!identity.offersTls) return void raw.destroy();
        throw new DialError("an arbitrator without TLS answers there, and is no member.", true);
      }
      if (!reply.forGroup) raw.write(encode({ type: "startTls", seq: 2 }));
      const options = { secureContext: identity.context, rejectUnauthorized: false };
      const secured = connectTls({ socket: raw, ...options }).on("error", () => undefined);
      socket = secured;
      await once(secured, "secureConnect");
      const fault = identity.faultOf(secured);
      if (fault) throw new DialError(`${fault} ${COPY_THE_STORE}`, true);
      return reply.forGroup ? secured : void secured.destroy();
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      overdue.set(Infinity);
    }
  }

  private explain(error: unknown, ip: string): DialError {
    if (error instanceof DialError) return error;
    const { reason } = error as { reason?: string };
    if (errorCode(error) === "ECONNREFUSED") return new DialRefusal(this.tried(ip));
    const what = uncapitalized(reason ?? systemErrorText(error));
    return new DialError(`${what}${this.tried(ip)}.`, false);
  }

  private tried(ip: string): string {
    return ip === this.host ? "" : ` (tried ${ip})`;
  }
}
