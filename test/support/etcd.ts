/** Real etcd on loopback, for tests and benchmarks. The programs come from $ETCD_BIN_DIR or PATH. */
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import type { EtcdSettings } from "../../src/qnetd/settings.js";
import { freePort } from "./free-port.js";

const START_MS_MAX = 30_000;
const PREFIX = "/castvote/";
const USER = "castvote";
const ROOT = "root:root-secret";
export const ETCD_PASSWORD = "pässword of castvote";

export interface EtcdOptions {
  readonly size?: number;
  /** With "mutual", etcd demands a certificate of its clients. */
  readonly tls?: boolean | "mutual";
  /** Makes a user who may only read and write under the prefix. */
  readonly auth?: boolean;
  /** Further flags for each member. */
  readonly flags?: readonly string[];
}

function etcdProgram(name: string): string {
  return join(process.env.ETCD_BIN_DIR ?? "", name);
}

// Etcd takes every ETCD_ variable for a flag.
const ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^ETCD/.test(name)));

async function run(program: string, args: readonly string[]): Promise<string> {
  return (await promisify(execFile)(program, args, { env: ENV, timeout: START_MS_MAX })).stdout;
}

const running = new Set<ChildProcess>();
process.on("exit", () => running.forEach((child) => child.kill("SIGKILL")));

export class EtcdMember {
  /** The end of what it has printed. */
  log = "";
  private child: ChildProcess | undefined;

  constructor(
    readonly name: string,
    readonly url: string,
    readonly peerUrl: string,
    readonly dataDir: string,
    private readonly flags: () => readonly string[],
  ) {}

  get pid(): number | undefined {
    return this.child?.pid;
  }

  /** Does not wait for it to serve: `EtcdCluster.ready` does. */
  start(...moreFlags: string[]): void {
    if (this.child) return;
    const args = [
      ...[`--name=${this.name}`, `--data-dir=${this.dataDir}`],
      ...[`--listen-client-urls=${this.url}`, `--advertise-client-urls=${this.url}`],
      ...[`--listen-peer-urls=${this.peerUrl}`, `--initial-advertise-peer-urls=${this.peerUrl}`],
      ...this.flags(),
      ...moreFlags,
    ];
    const child = spawn(etcdProgram("etcd"), args, {
      env: ENV,
      stdio: ["ignore", "ignore", "pipe"],
    });
    running.add((this.child = child));
    const note = (text: unknown): void => void (this.log = `${this.log}${text}`.slice(-4000));
    child.stderr.on("data", note);
    child.on("error", (error) => note(`${error.message}. Install etcd-server and etcd-client.`));
    child.on("close", () => {
      running.delete(child);
      this.child = undefined;
    });
  }

  async kill(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    if (this.child?.kill(signal)) await once(this.child, "close");
  }

  freeze(): void {
    this.child?.kill("SIGSTOP");
  }

  thaw(): void {
    this.child?.kill("SIGCONT");
  }
}

export class EtcdCluster {
  readonly dir = mkdtempSync(join(tmpdir(), "castvote-etcd-"));
  readonly members: EtcdMember[] = [];
  /** Goes into etcd's cluster id. */
  private token = "castvote";
  private hasAuth = false;
  private backups = 0;

  constructor(private readonly options: EtcdOptions) {}

  get urls(): string[] {
    return this.members.map(({ url }) => url);
  }

  /** What a client needs to get in. */
  get settings(): EtcdSettings {
    const { tls, auth } = this.options;
    return {
      urls: this.urls,
      prefix: PREFIX,
      ...(tls && { caFile: this.path("ca.crt") }),
      ...(tls === "mutual" && {
        certFile: this.path("client.crt"),
        keyFile: this.path("client.key"),
      }),
      ...(auth && { user: USER, passwordFile: this.path("password") }),
    };
  }

  /** The same as flags of qnetd, which also needs `--advertise`. */
  get qnetdFlags(): string[] {
    const { urls, caFile, certFile, keyFile, user, passwordFile } = this.settings;
    const values = {
      ca: caFile,
      cert: certFile,
      key: keyFile,
      user,
      "password-file": passwordFile,
    };
    const flags = Object.entries(values).flatMap(([name, value]) =>
      value === undefined ? [] : [`--etcd-${name}`, value],
    );
    return ["--etcd", urls.join(","), ...flags];
  }

  path(name: string): string {
    return join(this.dir, name);
  }

  async create(): Promise<void> {
    const { size = 1, tls, auth, flags = [] } = this.options;
    if (tls) {
      await this.certify("ca", "/CN=etcd CA");
      await this.certify("server", "/CN=etcd", "subjectAltName=IP:127.0.0.1");
      await this.certify("client", "/O=castvote");
    }
    if (auth) writeFileSync(this.path("password"), `${ETCD_PASSWORD}\n`, { mode: 0o600 });
    const shared = (): string[] => [
      ...this.clusterFlags(),
      ...(tls ? [`--cert-file=${this.path("server.crt")}`] : []),
      ...(tls ? [`--key-file=${this.path("server.key")}`] : []),
      ...(tls === "mutual"
        ? ["--client-cert-auth", `--trusted-ca-file=${this.path("ca.crt")}`]
        : []),
      ...flags,
    ];
    const ports = new Set<number>();
    while (ports.size < 2 * size) ports.add(await freePort());
    for (let index = 0; index < size; index++) {
      const [port, peerPort] = [...ports].slice(2 * index);
      const url = `${tls ? "https" : "http"}://127.0.0.1:${port}`;
      const [name, peerUrl] = [`m${index}`, `http://127.0.0.1:${peerPort}`];
      this.members.push(new EtcdMember(name, url, peerUrl, this.path(name), shared));
    }
    await this.start();
    if (auth) await this.enableAuth();
  }

  /** Makes NAME.crt and NAME.key. The one named "ca" signs the others. */
  async certify(name: string, subject: string, ...extensions: string[]): Promise<void> {
    const leaf = ["basicConstraints=CA:FALSE", ...extensions].flatMap((it) => ["-addext", it]);
    const issuer = ["-CA", this.path("ca.crt"), "-CAkey", this.path("ca.key"), ...leaf];
    await run("openssl", [
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
      ...["-subj", subject, "-days", "2", ...(name === "ca" ? [] : issuer)],
      ...["-keyout", this.path(`${name}.key`), "-out", this.path(`${name}.crt`)],
    ]);
  }

  async enableAuth(): Promise<void> {
    await this.etcdctl("user", "add", ROOT);
    await this.etcdctl("user", "grant-role", "root", "root");
    await this.etcdctl("role", "add", USER);
    await this.etcdctl("role", "grant-permission", USER, "--prefix", "readwrite", PREFIX);
    await this.etcdctl("user", "add", `${USER}:${ETCD_PASSWORD}`);
    await this.etcdctl("user", "grant-role", USER, USER);
    await this.etcdctl("auth", "enable");
    this.hasAuth = true;
  }

  /** Starts the members that do not run, and waits for all. */
  async start(): Promise<void> {
    for (const member of this.members) member.start();
    await this.ready();
  }

  /** Waits until each of these members serves a linearizable read. */
  async ready(members: readonly EtcdMember[] = this.members): Promise<void> {
    const untilMs = performance.now() + START_MS_MAX;
    for (const member of members) {
      const read = (): Promise<string> => this.ask([member], ["get", "ready"]);
      while (
        (await sleep(50)
          .then(read)
          .catch(() => undefined)) === undefined
      ) {
        if (member.pid === undefined || performance.now() > untilMs)
          throw new Error(`etcd at ${member.url} did not start: ${member.log}`);
      }
    }
  }

  /** Runs etcdctl as root, on the members that run. */
  etcdctl(...args: string[]): Promise<string> {
    return this.ask(this.live(), args);
  }

  async leader(): Promise<EtcdMember> {
    for (const member of this.live()) {
      const row = await this.ask([member], ["endpoint", "status", "-w", "fields"]).catch(() => "");
      const field = (name: string): string | undefined =>
        new RegExp(`"${name}" : (\\d+)`).exec(row)?.[1];
      if (row !== "" && field("Leader") === field("MemberID")) return member;
    }
    throw new Error("etcd has no leader");
  }

  /** Starts afresh, without keys or users. The cluster id stays, unless there is a new token. */
  async wipe({ token = this.token } = {}): Promise<void> {
    await this.erase(token);
    this.hasAuth = false;
    await this.start();
  }

  /** Gives the file's path. */
  async backup(): Promise<string> {
    const file = this.path(`backup-${++this.backups}.db`);
    await this.ask(this.live().slice(0, 1), ["snapshot", "save", file]);
    return file;
  }

  /** By default from the last backup. The cluster id stays, unless there is a new token. */
  async restore(
    file = this.path(`backup-${this.backups}.db`),
    { token = this.token } = {},
  ): Promise<void> {
    await this.erase(token);
    for (const { name, dataDir, peerUrl } of this.members) {
      const args = [
        ...["snapshot", "restore", file, `--name=${name}`, `--data-dir=${dataDir}`],
        ...[`--initial-advertise-peer-urls=${peerUrl}`, ...this.clusterFlags()],
      ];
      // Since etcd 3.6 only etcdutl restores, and 3.4 has no such program. Its absence shows as
      // EACCES when the PATH has a folder that this user may not enter.
      await run(etcdProgram("etcdutl"), args).catch((error: NodeJS.ErrnoException) =>
        error.code === "ENOENT" || error.code === "EACCES"
          ? run(etcdProgram("etcdctl"), args)
          : Promise.reject(error),
      );
    }
    await this.start();
  }

  async stop(): Promise<void> {
    await this.erase(this.token);
    rmSync(this.dir, { recursive: true, force: true });
  }

  private async erase(token: string): Promise<void> {
    await Promise.all(this.members.map((member) => member.kill()));
    for (const { dataDir } of this.members) rmSync(dataDir, { recursive: true, force: true });
    this.token = token;
  }

  private live(): EtcdMember[] {
    return this.members.filter(({ pid }) => pid !== undefined);
  }

  private clusterFlags(): string[] {
    const peers = this.members.map(({ name, peerUrl }) => `${name}=${peerUrl}`);
    return [`--initial-cluster=${peers.join(",")}`, `--initial-cluster-token=${this.token}`];
  }

  private ask(members: readonly EtcdMember[], args: readonly string[]): Promise<string> {
    const { caFile, certFile, keyFile } = this.settings;
    return run(etcdProgram("etcdctl"), [
      `--endpoints=${members.map(({ url }) => url).join(",")}`,
      ...(caFile ? [`--cacert=${caFile}`] : []),
      ...(certFile ? [`--cert=${certFile}`, `--key=${keyFile}`] : []),
      ...(this.hasAuth ? [`--user=${ROOT}`] : []),
      ...args,
    ]);
  }
}

export async function startEtcd(options: EtcdOptions = {}): Promise<EtcdCluster> {
  const cluster = new EtcdCluster(options);
  try {
    await cluster.create();
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}
