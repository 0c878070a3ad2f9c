/** Starts the servers and the generators, all on loopback, and ends them again. */
import { fork, spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { NATIVE_ARCHITECTURE } from "../../deploy/package/packages.js";
import { nodeFolder, ROOT } from "../../deploy/package/runtime.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { RELEASE_FOLDER } from "../../test/lab/release.js";
import { startEtcd, type EtcdCluster } from "../../test/support/etcd.js";
import { freePort } from "../../test/support/free-port.js";
import { writeCertificates } from "./certificates.js";
import type { FleetPlan, Orders } from "./orders.js";

/**
 * `system` and `bundled` are today's arbitrator and nodes, by the arbitrator's Node. `release` is the
 * last release at both ends, and `mixed` its nodes with today's arbitrator, both on the bundled Node.
 */
export type ServerKind = "stock" | "system" | "bundled" | "mixed" | "release";

const ORDER_MS_MAX = 300_000;
const LISTEN_MS_MAX = 30_000;
const PATIENT_CONNECT_MS = 120_000;

export function programPath(name: string, kind?: ServerKind): string {
  return join(kind === "release" ? RELEASE_FOLDER : ROOT, "dist", "cli", `${name}.js`);
}

export function hasReleasedNodes(kind: ServerKind): boolean {
  return kind === "release" || kind === "mixed";
}

export function residentMegabytes(pid: number | undefined): number {
  return Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

async function kill(
  child: ChildProcess | undefined,
  signal: NodeJS.Signals = "SIGKILL",
): Promise<void> {
  if (child?.kill(signal)) await once(child, "exit");
}

export class Server {
  private child: ChildProcess | undefined;

  constructor(
    readonly kind: ServerKind,
    private readonly argv: readonly string[],
    readonly port: number,
    readonly httpPort: number,
    readonly socketFile: string,
    private readonly logFile: string,
  ) {}

  get megabytes(): number {
    return residentMegabytes(this.child?.pid);
  }

  /** Of all its threads, the garbage collector's included. */
  get cpuMs(): number {
    const tasks = `/proc/${this.child?.pid}/task`;
    const nanoseconds = (task: string): number =>
      parseInt(readFileSync(`${tasks}/${task}/schedstat`, "utf8"));
    return readdirSync(tasks).reduce((sum, task) => sum + nanoseconds(task) / 1e6, 0);
  }

  async clientCount(): Promise<number> {
    const socket = connect(this.socketFile);
    socket.write("status\n");
    const text = Buffer.concat(await socket.toArray()).toString();
    return Number(/^Connected clients:\s+(\d+)/m.exec(text)?.[1]);
  }

  /** Returns how long it took to listen, in ms. */
  async start(): Promise<number> {
    const [program = "", ...args] = this.argv;
    const startMs = performance.now();
    this.child = spawn(program, args, { stdio: ["ignore", "ignore", openSync(this.logFile, "w")] });
    while (performance.now() - startMs < LISTEN_MS_MAX) {
      const socket = connect(this.port, "127.0.0.1");
      const listening = await once(socket, "connect").catch(() => undefined);
      socket.destroy();
      if (listening) return performance.now() - startMs;
      await sleep(10);
    }
    throw new Error(`${program} did not listen:\n${readFileSync(this.logFile, "utf8")}`);
  }

  stop(signal?: NodeJS.Signals): Promise<void> {
    return kill(this.child, signal);
  }
}

export class Generator {
  private readonly child: ChildProcess;

  /** `folder` is a checkout. The release's own generator takes the same orders as today's. */
  constructor(node: string, folder: string, timed: boolean) {
    const program = join(folder, "bench", "load", "generator.ts");
    // Untimed ones stand for other machines, which would take no core from the server.
    const execArgv = [timed ? "--other" : "--idle", "0", node, "--import", "tsx"];
    this.child = fork(program, { execPath: "chrt", execArgv });
  }

  async order<Name extends keyof Orders>(
    name: Name,
    ...args: Parameters<Orders[Name]>
  ): Promise<Awaited<ReturnType<Orders[Name]>>> {
    const limitMs = ORDER_MS_MAX + (name === "churn" ? Number(args[0]) : 0);
    this.child.send([name, ...args]);
    const [reply] = await once(this.child, "message", {
      signal: AbortSignal.timeout(limitMs),
    }).catch(() => {
      throw new Error(`The load generator did not finish "${name}" within ${limitMs / 1000} s.`);
    });
    return reply.value;
  }

  stop(): Promise<void> {
    return kill(this.child);
  }
}

/** One certificate store and its clusters, shared by every server of a run. */
export class Rig {
  readonly bundledNode = join(nodeFolder(NATIVE_ARCHITECTURE), "bin", "node");
  private readonly folder = mkdtempSync(join(tmpdir(), "castvote-bench-"));
  private readonly storeDir = join(this.folder, "nssdb");
  private readonly certificatesFile = join(this.folder, "clusters.json");
  private readonly running: (Server | Generator | EtcdCluster)[] = [];

  async issueCertificates(clusters: number): Promise<void> {
    await initServerStore(this.storeDir, { format: "nss" });
    await writeCertificates(this.storeDir, clusters, this.certificatesFile);
  }

  nodeOf(kind: ServerKind): string {
    return kind === "system" ? process.execPath : this.bundledNode;
  }

  async server(kind: ServerKind, withHttp = false, etcd?: EtcdCluster): Promise<Server> {
    const [port, httpPort] = [await freePort(), await freePort()];
    const socketFile = join(this.folder, `${port}.sock`);
    const storeDir = etcd ? join(this.folder, `${port}.nssdb`) : this.storeDir;
    if (etcd) cpSync(this.storeDir, storeDir, { recursive: true });
    const files = `nss_db_dir=${storeDir},lock_file=${this.folder}/${port}.pid,local_socket_file=${socketFile}`;
    const argv = [
      ...(kind === "stock"
        ? ["/usr/bin/corosync-qnetd"]
        : [this.nodeOf(kind), programPath("qnetd", kind)]),
      ...["-f", "-4", "-l", "127.0.0.1", "-p", `${port}`, "-S", `listen_backlog=1024,${files}`],
      ...(withHttp ? ["--http", `127.0.0.1:${httpPort}`] : []),
      ...(etcd ? [...etcd.qnetdFlags, "--advertise", `127.0.0.1:${port}`] : []),
    ];
    const logFile = join(this.folder, `${port}.log`);
    const server = new Server(kind, argv, port, httpPort, socketFile, logFile);
    this.running.push(server);
    return server;
  }

  /** Starts an etcd of that size, and gives as many members, each with a copy of the store. */
  async group(kind: ServerKind, size: number): Promise<Server[]> {
    const etcd = await startEtcd({ size });
    this.running.push(etcd);
    const members: Server[] = [];
    while (members.length < size) members.push(await this.server(kind, false, etcd));
    return members;
  }

  /** Always on the bundled Node, whose handshakes are the cheapest, whichever server it drives. */
  async generator(
    server: Server,
    {
      timed = false,
      ...plan
    }: Pick<FleetPlan, "clusters"> & Partial<FleetPlan> & { timed?: boolean },
  ): Promise<Generator> {
    const folder = hasReleasedNodes(server.kind) ? RELEASE_FOLDER : ROOT;
    const generator = new Generator(this.bundledNode, folder, timed);
    this.running.push(generator);
    await generator.order("prepare", {
      certificatesFile: this.certificatesFile,
      port: server.port,
      firstCluster: 0,
      leases: false,
      loneSurvivors: false,
      connectTimeoutMs: PATIENT_CONNECT_MS,
      ...plan,
    });
    if (timed) await this.rehearse(generator, server.kind);
    return generator;
  }

  /** On a server of its own, so that the measured one meets its first split cold. */
  private async rehearse(generator: Generator, kind: ServerKind): Promise<void> {
    const server = await this.server(kind === "release" ? kind : "bundled");
    await server.start();
    await generator.order("rehearse", server.port);
    await server.stop();
  }

  async stopAll(): Promise<void> {
    await Promise.all(this.running.splice(0).map((process) => process.stop()));
  }

  async close(): Promise<void> {
    await this.stopAll();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
