/** HTTP to one of etcd's URLs. It follows no redirect, and its own agent uses no proxy. */
import http from "node:http";
import https from "node:https";
import { isIP } from "node:net";
import type { SecureContext } from "node:tls";
import { errorCode } from "../../pure/errors.js";
import { Alarm } from "../../runtime/alarm.js";
import { endsBy } from "../../runtime/ends-by.js";
import { Addresses } from "./addresses.js";

export const REPLY_BYTES_MAX = 16 * 1024 * 1024;
/** While etcd has no majority, some twenty transactions hang at once. */
export const REQUESTS_MAX = 64;
const IDLE_SOCKETS_MAX = 4;
const IDLE_MS_MAX = 30_000;

/** Without Accept, etcd takes the CN of its own gateway's certificate for the user's name. */
const HEADERS = { "Content-Type": "application/json", Accept: "application/json" };

export interface Call {
  readonly path: string;
  /** Without one, it is a GET. */
  readonly body?: object;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Reply {
  readonly status: number;
  readonly text: string;
}

/** No whole reply came. `code` is Node's, or else LATE, BUSY, HUGE or CLOSED. */
export class Breakdown extends Error {
  constructor(
    readonly code: string,
    /** Before `exchange`, nothing of the request has left. */
    readonly stage: "lookup" | "connect" | "handshake" | "exchange",
    detail: string = code,
  ) {
    super(detail);
  }
}

/** The other side has shown a certificate that is from no CA of ours. */
export function isDistrust({ code }: Breakdown): boolean {
  return /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)|CERT_SIGNATURE/.test(code);
}

export class Channel {
  private readonly host: string;
  private readonly addresses: Addresses;
  private readonly agent: http.Agent;
  private readonly closing = new AbortController();
  private readonly underWay = new Set<(code: string) => void>();
  private isInDoubt = true;

  constructor(
    private readonly url: string,
    private readonly tls: SecureContext | undefined,
  ) {
    this.host = new URL(url).hostname.replace(/^\[|\]$/g, "");
    this.addresses = new Addresses(this.host, this.closing.signal);
    const pool = { keepAlive: true, maxFreeSockets: IDLE_SOCKETS_MAX, timeout: IDLE_MS_MAX };
    this.agent = tls
      ? new https.Agent({ ...pool, secureContext: tls, rejectUnauthorized: true })
      : new http.Agent(pool);
  }

  /** Rejects with a `Breakdown`. */
  async send(call: Call, untilMs: number): Promise<Reply> {
    const { addresses } = this;
    const lookup = addresses.refresh(this.isInDoubt);
    if (addresses.list.length === 0) await endsBy(untilMs, lookup);
    let failure = new Breakdown(errorCode(addresses.fault) ?? "EAI_AGAIN", "lookup");
    for (const address of addresses.list) {
      try {
        const reply = await this.exchange(address, call, untilMs);
        this.isInDoubt = false;
        return reply;
      } catch (error) {
        if (!(error instanceof Breakdown)) throw error;
        failure = error;
        this.isInDoubt = true;
        // The idle connections have most likely gone the same way, and each would cost a request.
        if (error.code !== "LATE") this.dropIdleSockets();
        if (error.stage !== "connect") break;
        addresses.demote(address);
        if (performance.now() >= untilMs) break;
      }
    }
    throw failure;
  }

  dropIdleSockets(): void {
    for (const socket of Object.values(this.agent.freeSockets).flat()) socket?.destroy();
  }

  close(): void {
    this.closing.abort();
    for (const abandon of this.underWay) abandon("CLOSED");
    this.agent.destroy();
  }

  private exchange(address: string, call: Call, untilMs: number): Promise<Reply> {
    return new Promise((resolve, reject) => {
      let stage: Breakdown["stage"] = "connect";
      if (this.closing.signal.aborted) throw new Breakdown("CLOSED", stage);
      if (this.underWay.size >= REQUESTS_MAX) throw new Breakdown("BUSY", stage);
      const request = (this.tls ? https : http).request(this.url + call.path, {
        method: call.body ? "POST" : "GET",
        headers: { ...HEADERS, ...call.headers },
        agent: this.agent,
        lookup: (_name, { all }, found) => {
          const family = isIP(address);
          setImmediate(() => found(null, all ? [{ address, family }] : address, family));
        },
      });
      const finish = (): boolean => {
        overdue.set(Infinity);
        return this.underWay.delete(abandon);
      };
      const abandon = (code: string, detail?: string): void => {
        if (!finish()) return;
        request.destroy();
        reject(new Breakdown(code, stage, detail));
      };
      const onError = (error: Error): void => abandon(errorCode(error) ?? "EIO", error.message);
      const overdue = new Alarm(() => abandon("LATE"));
      overdue.set(untilMs);
      this.underWay.add(abandon);
      request.on("error", onError).on("socket", (socket) => {
        if (request.reusedSocket) return void (stage = "exchange");
        socket.once("connect", () => (stage = this.tls ? "handshake" : "exchange"));
        socket.once("secureConnect", () => (stage = "exchange"));
      });
      request.on("response", (response) => {
        const chunks: Buffer[] = [];
        let bytes = 0;
        response.on("error", onError).on("data", (chunk: Buffer) => {
          if ((bytes += chunk.length) > REPLY_BYTES_MAX) abandon("HUGE");
          else chunks.push(chunk);
        });
        response.on("end", () => {
          const status = response.statusCode ?? 0;
          if (finish()) resolve({ status, text: Buffer.concat(chunks).toString() });
        });
      });
      request.end(call.body && JSON.stringify(call.body));
    });
  }
}
