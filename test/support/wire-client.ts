/** A raw protocol client, and either qnetd on loopback for it to talk to. */
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import { loadCredentials } from "../../src/pki/load.js";
import { issueNodeStore } from "../../src/pki/node-store.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { encode } from "../../src/protocol/codec.js";
import { FrameReader } from "../../src/protocol/frames.js";
import type { Frame, Message } from "../../src/protocol/messages.js";
import { ALGORITHMS } from "../../src/protocol/values.js";
import { commandOf, type Flavour } from "../lab/daemon.js";
import { freePort } from "./free-port.js";

const WAIT_MS_MAX = 30_000;
const FENCE_SEQ = 0xfe0ce;

export const RING = { nodeId: 1, seq: 4n };

export function preinit(clusterName: string): Message {
  return { type: "preinit", seq: 1, clusterName };
}

/** A stock node's init. */
export function init(changes: Partial<Message> = {}): Message {
  return {
    type: "init",
    seq: 3,
    nodeId: 1,
    algorithm: ALGORITHMS.ffsplit,
    heartbeatMs: 60_000,
    tieBreaker: { mode: "lowest" },
    ringId: RING,
    ...changes,
  };
}

export function nodeList(
  listType: Message["listType"],
  ids: readonly number[],
  changes: Partial<Message> = {},
): Message {
  const state = listType === "quorum" ? "member" : undefined;
  return {
    type: "nodeList",
    seq: 4,
    listType,
    ringId: listType === "membership" ? RING : undefined,
    quorate: listType === "quorum" ? false : undefined,
    nodes: ids.map((nodeId) => ({ nodeId, state })),
    ...changes,
  };
}

/** A frame with any type and body, the latter in hex. */
export function rawFrame(type: number, bodyHex = ""): Buffer {
  const body = Buffer.from(bodyHex.replaceAll(" ", ""), "hex");
  const header = Buffer.alloc(6);
  header.writeUInt32BE(body.length, header.writeUInt16BE(type));
  return Buffer.concat([header, body]);
}

export class WireClient {
  closed = false;
  private stream: Duplex;
  private readonly frames: Frame[] = [];
  private readonly news = new EventEmitter();

  private constructor(readonly raw: Socket) {
    this.stream = raw;
    this.listen(raw);
  }

  static async connect(port: number, host = "127.0.0.1"): Promise<WireClient> {
    const socket = connect({ port, host, noDelay: true });
    await once(socket, "connect");
    return new WireClient(socket);
  }

  /** Sends them all in one write. */
  send(...messages: (Message | Buffer)[]): void {
    this.stream.write(Buffer.concat(messages.map((m) => (Buffer.isBuffer(m) ? m : encode(m)))));
  }

  /** The next frame, or undefined once the connection has ended. */
  async next(): Promise<Frame | undefined> {
    const signal = AbortSignal.timeout(WAIT_MS_MAX);
    while (this.frames.length === 0 && !this.closed) await once(this.news, "news", { signal });
    return this.frames.shift();
  }

  /** Sends, and returns all that comes before the error for a message that no client may send. */
  async exchange(...messages: (Message | Buffer)[]): Promise<Frame[]> {
    this.send(...messages, { type: "preinitReply", seq: FENCE_SEQ });
    const frames: Frame[] = [];
    for (;;) {
      const frame = await this.next();
      if (frame === undefined || frame.seq === FENCE_SEQ) return frames;
      frames.push(frame);
    }
  }

  /** Sends starttls and the TLS hello in one write. A failed handshake ends the connection. */
  async startTls(options: ConnectionOptions): Promise<void> {
    const { raw } = this;
    let lead = encode({ type: "startTls", seq: 2 });
    const socket = new Duplex({
      read: () => undefined,
      write(chunk: Buffer, _, done) {
        raw.write(Buffer.concat([lead, chunk]), done);
        lead = Buffer.alloc(0);
      },
      final: (done) => raw.end(done),
    });
    raw.removeAllListeners("data").on("data", (chunk) => socket.push(chunk));
    const secured = connectTls({ checkServerIdentity: () => undefined, ...options, socket });
    this.stream = secured;
    this.listen(secured);
    secured.once("secureConnect", () => this.news.emit("news"));
    await once(this.news, "news", { signal: AbortSignal.timeout(WAIT_MS_MAX) });
  }

  /** Ends properly: over TLS, with close_notify. */
  end(): void {
    this.stream.end();
  }

  destroy(): void {
    this.raw.destroy();
  }

  private listen(stream: Duplex): void {
    const reader = new FrameReader(Infinity);
    stream.on("data", (chunk: Buffer) => {
      reader.push(chunk);
      for (let frame = reader.next(); frame; frame = reader.next()) this.frames.push(frame);
      this.news.emit("news");
    });
    stream.on("error", () => this.destroy());
    stream.on("close", () => {
      this.closed = true;
      this.news.emit("news");
    });
  }
}

/** Makes an arbitrator's store in `folder`, and a cluster's TLS options. Stock needs "nss". */
export async function makeStores(folder: string, clusterName: string, format: "pem" | "nss") {
  const [serverDir, nodeDir] = [join(folder, "server"), join(folder, "node")];
  await initServerStore(serverDir, { format });
  await issueNodeStore(serverDir, nodeDir, clusterName, { format: "pem" });
  return { serverDir, credentials: await loadCredentials(nodeDir, "Cluster Cert") };
}

export interface QnetdOptions {
  /** Further flags. */
  args?: readonly string[];
  /** Without a store, TLS is off. */
  serverDir?: string;
  host?: "127.0.0.1" | "::1";
  descriptorsMax?: number;
}

export type LoopbackQnetd = Awaited<ReturnType<typeof startQnetd>>;

/** Starts a real qnetd with scratch paths, and waits until it answers. The caller stops it. */
export async function startQnetd(flavour: Flavour, options: QnetdOptions = {}) {
  const { args = [], serverDir, host = "127.0.0.1" } = options;
  const folder = mkdtempSync(join(tmpdir(), "castvote-qnetd-"));
  const socketFile = join(folder, "socket");
  const port = await freePort(host);
  const limit = `ulimit -n ${options.descriptorsMax} && exec "$@"`;
  const wrapper = options.descriptorsMax ? ["sh", "-c", limit, "sh"] : [];
  const [program = "", ...script] = [...wrapper, ...commandOf(flavour, "qnetd")];
  const child = spawn(program, [
    ...[...script, "-f", "-l", host, "-p", `${port}`],
    ...["-S", `lock_file=${join(folder, "pid")},local_socket_file=${socketFile}`],
    // The register is in the store even without TLS, and the default one is this machine's own.
    ...["-S", `nss_db_dir=${serverDir ?? join(folder, "store")}`],
    ...(serverDir === undefined ? ["-s", "off"] : []),
    ...args,
  ]);
  let log = "";
  for (const output of [child.stdout, child.stderr]) output.on("data", (text) => (log += text));
  const exited = once(child, "close");
  const clients: WireClient[] = [];

  const qnetd = {
    port,
    socketFile,
    child,
    log: () => log,
    async connect() {
      const client = await WireClient.connect(port, host);
      clients.push(client);
      return client;
    },
    /** One line to the local socket, such as "list verbose". */
    async ask(line: string) {
      const socket = connect(socketFile);
      socket.write(`${line}\n`);
      return Buffer.concat(await socket.toArray()).toString();
    },
    async stop() {
      for (const client of clients) client.destroy();
      child.kill("SIGKILL");
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };

  const deadlineMs = performance.now() + WAIT_MS_MAX;
  while (!(await qnetd.ask("status").catch(() => "")).startsWith("OK")) {
    if (child.exitCode !== null || performance.now() > deadlineMs) {
      await qnetd.stop();
      throw new Error(`${flavour} qnetd did not start:\n${log}`);
    }
    await sleep(50);
  }
  return qnetd;
}
