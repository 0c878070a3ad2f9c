/**
 * Stands in for Proxmox's cluster file system: one folder that every node has at /etc/pve, and a
 * watcher that passes corosync.conf on. It asks for no quorum, and no lock of its runs out.
 */
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import koffi from "koffi";
import { addressOf, type Lab } from "../../lab/index.js";
import { makeSystemPrivate } from "../../lab/packages.js";
import { CONF, readConf } from "./joining.js";

export const LOCK = "priv/lock/file-corosync_conf";
const NAME = "corosync.conf";
const RELOAD_AFTER_MS = 1000;

// fs.watch cannot tell a folder that is made from one that is touched or removed.
const libc = koffi.load("libc.so.6");
const openWatcher = libc.func("int inotify_init1(int)") as (flags: number) => number;
const addWatch = libc.func("int inotify_add_watch(int, const char *, uint32_t)") as (
  fd: number,
  path: string,
  mask: number,
) => number;
const [MODIFIED, TOUCHED, RENAMED_TO, CREATED, DELETED] = [0x2, 0x4, 0x80, 0x100, 0x200];
const EVENT_HEAD_BYTES = 16;

const versionIn = (text: string) => Number(/config_version\s*:\s*(\d+)/.exec(text)?.[1] ?? 0);

export class Pmxcfs {
  private readonly root = fs.mkdtempSync(join(tmpdir(), "castvote-pve-"));
  private readonly watcher = openWatcher(fs.constants.O_NONBLOCK);
  private timer: NodeJS.Timeout | undefined;
  private readonly events: string[] = [];
  private isLocked = false;
  private passing: Promise<unknown> = Promise.resolve();

  constructor(private readonly lab: Lab) {}

  /** Needs the nodes' ssh key, which it lists under their names alone. */
  async mount(): Promise<void> {
    const { nodes } = this.lab;
    const key = (await nodes[0]!.host.readFile("/run/key.pub")).toString();
    const nodelist: Record<string, unknown> = {};
    fs.mkdirSync(this.path(dirname(LOCK)), { recursive: true });
    this.write(NAME, await readConf(nodes[0]!.host));
    for (const { id, number, host } of nodes) {
      nodelist[host.name] = { id, online: 1, ip: addressOf(number, 1) };
      this.write(`nodes/${host.name}/ssh_known_hosts`, `${host.name} ${key}`);
      await makeSystemPrivate(host);
      await host.writeFile("/var/lib/pve-cluster/config.db", "");
      await host.run(["mkdir", "-p", "/etc/pve"]);
      await host.run(["mount", "-n", "--bind", this.root, "/etc/pve"]);
    }
    this.write(".members", JSON.stringify({ nodelist }));
    for (const folder of [this.root, this.path(dirname(LOCK))])
      addWatch(this.watcher, folder, MODIFIED | TOUCHED | RENAMED_TO | CREATED | DELETED);
    this.timer = setInterval(() => this.readEvents(), 20);
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.passing.catch(() => undefined);
    fs.closeSync(this.watcher);
    fs.rmSync(this.root, { recursive: true });
  }

  get conf(): string {
    return fs.readFileSync(this.path(NAME), "utf8");
  }

  path(name: string): string {
    return join(this.root, name);
  }

  write(name: string, text: string): void {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), text);
  }

  lock(): void {
    fs.mkdirSync(this.path(LOCK));
  }

  unlock(): void {
    fs.rmdirSync(this.path(LOCK));
  }

  /** As Proxmox's own commands do, once they have the lock. */
  replaceConf(edit: (text: string) => string): void {
    const version = versionIn(this.conf) + 1;
    const text = edit(this.conf).replace(/^( *config_version: )\d+/m, `$1${version}`);
    this.write(`${NAME}.new`, text);
    fs.renameSync(this.path(`${NAME}.new`), this.path(NAME));
  }

  /** What was done to the file and its lock since the last call, once all is passed on. */
  async takeEvents(): Promise<string[]> {
    this.readEvents();
    await this.passing;
    return this.events.splice(0).filter((event, index, all) => event !== all[index - 1]);
  }

  private readEvents(): void {
    const bytes = Buffer.alloc(65_536);
    let length = 0;
    try {
      length = fs.readSync(this.watcher, bytes);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
    }
    for (let at = 0; at < length;) {
      const [mask, start] = [bytes.readUInt32LE(at + 4), at + EVENT_HEAD_BYTES];
      at = start + bytes.readUInt32LE(at + 12);
      this.note(bytes.toString("utf8", start, at).replaceAll("\0", ""), mask);
    }
  }

  private note(name: string, mask: number): void {
    if (LOCK.endsWith(`/${name}`)) {
      if (!(mask & TOUCHED)) this.isLocked = Boolean(mask & CREATED);
      this.events.push(mask & TOUCHED ? "ask for lock" : this.isLocked ? "lock" : "unlock");
    } else if (name === NAME && mask & RENAMED_TO) {
      this.events.push(this.isLocked ? "rename" : "FAULT: rename without the lock");
      const { conf } = this;
      this.passing = this.passing.then(() => this.passOn(conf));
    } else if (name === NAME) {
      this.events.push("FAULT: direct write");
    }
  }

  private async passOn(conf: string): Promise<void> {
    for (const { host } of this.lab.nodes) {
      if (versionIn(conf) <= versionIn(await readConf(host))) continue;
      await host.run(["sh", "-c", `cat >${CONF}.tmp && mv ${CONF}.tmp ${CONF}`], { input: conf });
    }
    await sleep(RELOAD_AFTER_MS);
    await this.lab.node(1).host.run(["corosync-cfgtool", "-R"]);
  }
}
