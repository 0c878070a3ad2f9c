import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { serveOnce, type Commands } from "../../control/server.js";
import type { Log } from "../../observe/log/log.js";
import { BULLETIN_MS, formatBulletin, type Bulletin } from "./bulletin.js";
import { COPY_THE_STORE, type MemberIdentity } from "./identity.js";
import { PassReader } from "./passes.js";

/** Each member has a link, and one connection for each command that it is passing on. */
const CONNECTIONS_MAX = 256;

export interface Greeting {
  /** The handshake is over, and has shown a member. */
  proved(): void;
  /** `why` follows a colon. */
  refused(why: string): void;
}

/** Serves the other members: bulletins, and the commands that only the owner can answer. */
export class MemberPort {
  readonly passes = new PassReader();
  /** Those of this member's own commands that others may ask for. */
  commands: Commands = {};
  private readonly sockets = new Set<Socket>();
  private readonly watchers = new Set<() => void>();
  private announced = "";

  constructor(
    private readonly identity: () => MemberIdentity,
    private readonly bulletin: () => Bulletin,
    private readonly log: Log,
  ) {}

  /** `raw` has said that it is a member's, and its next bytes are TLS. */
  shakeHands(raw: Socket, greeting: Greeting): Socket {
    const identity = this.identity();
    const options = { isServer: true, requestCert: true, rejectUnauthorized: false };
    const socket = new TLSSocket(raw, { ...options, secureContext: identity.context });
    socket.on("error", () => socket.destroy());
    socket.once("secure", () => {
      const fault = identity.faultOf(socket);
      if (fault)
        return greeting.refused(
          `it claims to be a member of the group, and ${fault} ${COPY_THE_STORE}`,
        );
      greeting.proved();
      this.serve(socket);
    });
    return socket;
  }

  /** Sends a bulletin now, if there is news. */
  announce(): void {
    const text = JSON.stringify(this.bulletin());
    if (text === this.announced) return;
    this.announced = text;
    for (const wake of this.watchers) wake();
  }

  close(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private serve(socket: Socket): void {
    // The oldest goes, since it may be left over from a host that lost power.
    const [oldest] = this.sockets;
    if (this.sockets.size >= CONNECTIONS_MAX) oldest?.destroy();
    this.sockets.add(socket);
    socket.on("close", () => this.sockets.delete(socket));
    const watch: Commands[string] = (_request, gone) => this.bulletins(gone);
    serveOnce(socket, { ...this.commands, watch }, this.log);
  }

  private async *bulletins(gone: AbortSignal): AsyncGenerator<string> {
    const key = this.passes.issue();
    let wake = (): void => undefined;
    const watcher = (): void => wake();
    const beat = setInterval(watcher, BULLETIN_MS).unref();
    this.watchers.add(watcher);
    try {
      while (!gone.aborted) {
        const next = new Promise<void>((resolve) => (wake = resolve));
        yield formatBulletin(this.bulletin(), key);
        await next;
      }
    } finally {
      clearInterval(beat);
      this.watchers.delete(watcher);
      this.passes.withdraw(key);
    }
  }
}
