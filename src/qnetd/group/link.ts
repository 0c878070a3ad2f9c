import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { askOn, type Answer } from "../../control/client.js";
import { errorMessage } from "../../pure/errors.js";
import { uncapitalized } from "../../pure/words.js";
import { Alarm } from "../../runtime/alarm.js";
import { parseBulletin, type Bulletin } from "./bulletin.js";
import { DialError, DialRefusal, DialSilence, type Dialler } from "./dial.js";
import { PassWriter } from "./passes.js";

const SILENCE_MS_MAX = 2000;
const REDIAL_MS = 250;
/** Each try costs the other end a handshake and a line in its log. */
const REDIAL_IF_ANSWERED_MS = 2000;
const LINE_LENGTH_MAX = 16 * 1024;

export interface Linked {
  readonly kind: "up";
  readonly bulletin: Bulletin;
  readonly ip: string;
  readonly passes: PassWriter;
  readonly sinceMs: number;
}

export type LinkState =
  | { readonly kind: "untried" }
  | Linked
  /** An arbitrator with the group's key runs there without `--etcd`, or did when it last answered. */
  | { readonly kind: "alone"; readonly answers: boolean }
  | { readonly kind: "down"; readonly fault: DialError };

export const SILENT_ALONE: LinkState = { kind: "alone", answers: false };

/** This member's standing connection to another one, over which that one's bulletins come. */
export class MemberLink {
  /** Resolves once the first attempt has an outcome. */
  readonly tried: Promise<void>;
  private markTried = (): void => undefined;
  private socket: Socket | undefined;
  private closed = false;

  constructor(
    readonly address: string,
    readonly dialler: Dialler,
    private readonly onChange: (link: MemberLink, before: LinkState) => void,
    public state: LinkState = { kind: "untried" },
  ) {
    this.tried = new Promise((resolve) => (this.markTried = resolve));
    void this.keepUp();
  }

  get answers(): boolean {
    return this.state.kind === "up" || (this.state.kind === "alone" && this.state.answers);
  }

  close(): void {
    this.closed = true;
    this.socket?.destroy();
    this.markTried();
  }

  private async keepUp(): Promise<void> {
    while (!this.closed) {
      const state = await this.connect().catch((error: unknown): LinkState => {
        const text = uncapitalized(errorMessage(error));
        const known = [error, (error as Error).cause].find((it) => it instanceof DialError);
        const fault = known ?? new DialError(`${text}.`, false);
        // One that ran alone and is only out of reach may still be giving votes.
        const isGone = fault.isDefinite || fault instanceof DialRefusal;
        return this.state.kind === "alone" && !isGone ? SILENT_ALONE : { kind: "down", fault };
      });
      this.enter(state);
      const isSettled = state.kind !== "down" || state.fault.isDefinite;
      await sleep(isSettled ? REDIAL_IF_ANSWERED_MS : REDIAL_MS, undefined, { ref: false });
    }
  }

  /** Rejects when the connection ends. */
  private async connect(): Promise<LinkState> {
    const { socket, ip } = await this.dialler.dial();
    if (socket === undefined) return { kind: "alone", answers: true };
    this.socket = socket;
    const sinceMs = performance.now();
    let heardMs = sinceMs;
    const silence = new Alarm((readUpToMs) => {
      if (readUpToMs - heardMs < SILENCE_MS_MAX) return silence.set(heardMs + SILENCE_MS_MAX);
      socket.destroy(new DialSilence(SILENCE_MS_MAX));
    });
    silence.set(heardMs + SILENCE_MS_MAX);
    try {
      let passes: PassWriter | undefined;
      for await (const line of linesOf(await askOn(socket, "watch", 0))) {
        const bulletin = parseBulletin(line);
        if (bulletin === undefined || this.closed) throw new Error("it sent something unreadable");
        // After a change of --advertise, one member must not pass for two.
        if (bulletin.address !== this.address)
          throw new DialError(`the member that answers there is ${bulletin.address}.`, true);
        heardMs = performance.now();
        passes ??= new PassWriter(bulletin.key);
        this.enter({ kind: "up", bulletin, ip, passes, sinceMs });
      }
      throw new Error("it closed the connection");
    } finally {
      heardMs = Infinity;
      silence.set(Infinity);
      socket.destroy();
    }
  }

  private enter(state: LinkState): void {
    const before = this.state;
    this.state = state;
    this.markTried();
    const gist = (of: LinkState): string =>
      of.kind === "up" ? JSON.stringify(of.bulletin) : of.kind;
    if (!this.closed && gist(state) !== gist(before)) this.onChange(this, before);
  }
}

async function* linesOf({ body }: Answer): AsyncGenerator<string> {
  let rest = "";
  for await (const chunk of body) {
    const lines = (rest + chunk.toString("latin1")).split("\n");
    rest = lines.pop() ?? "";
    yield* rest.length > LINE_LENGTH_MAX ? [""] : lines;
  }
}
