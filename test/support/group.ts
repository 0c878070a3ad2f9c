/** Members of a group as real processes on loopback, each with its own copy of a store. */
import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ArbitratorSnapshot } from "../../src/observe/snapshot/snapshot.js";
import { commandOf } from "../lab/daemon.js";
import { freePort } from "./free-port.js";

const WAIT_MS_MAX = 30_000;

export class LoopbackMember {
  log = "";
  child: ChildProcess | undefined;
  exited: Promise<unknown> = Promise.resolve();
  readonly address: string;
  readonly storeDir: string;
  readonly socketFile: string;

  private constructor(
    private readonly folder: string,
    readonly port: number,
    /** Those that make it a member, but for `--advertise`. */
    readonly etcdFlags: readonly string[],
  ) {
    this.address = `127.0.0.1:${port}`;
    this.storeDir = join(folder, "store");
    this.socketFile = join(folder, "socket");
  }

  static async create(folder: string, serverDir: string, etcdFlags: readonly string[]) {
    const member = new LoopbackMember(folder, await freePort(), etcdFlags);
    mkdirSync(folder, { recursive: true });
    cpSync(serverDir, member.storeDir, { recursive: true });
    return member;
  }

  get flags(): string[] {
    return [...this.etcdFlags, "--advertise", this.address];
  }

  get running(): boolean {
    return this.child?.exitCode === null && this.child.signalCode === null;
  }

  /** Resolves once it answers on its local socket, or has exited. With no flags it runs alone. */
  async start(flags: readonly string[] = this.flags): Promise<void> {
    const [program = "", ...script] = commandOf("castvote", "qnetd");
    const files = `nss_db_dir=${this.storeDir},lock_file=${this.folder}/pid,local_socket_file=${this.socketFile}`;
    const args = [...script, "-f", "-l", "127.0.0.1", "-p", `${this.port}`, "-S", files, ...flags];
    const child = (this.child = spawn(program, args));
    this.log = "";
    for (const output of [child.stdout, child.stderr])
      output.on("data", (text) => (this.log += text));
    this.exited = once(child, "close");
    const answers = async () => (await this.ask("status").catch(() => "")).startsWith("OK");
    await this.until("to start", async () => !this.running || (await answers()));
    if (!this.running) await this.exited;
  }

  /** One line to the local socket, such as "list verbose". */
  async ask(line: string): Promise<string> {
    const socket = connect(this.socketFile);
    socket.write(`${line}\n`);
    return Buffer.concat(await socket.toArray()).toString();
  }

  async snapshot(): Promise<ArbitratorSnapshot> {
    return JSON.parse((await this.ask("snapshot")).slice("OK\n".length));
  }

  async group() {
    const { group } = JSON.parse((await this.ask("summary")).slice("OK\n".length));
    return group as NonNullable<ArbitratorSnapshot["group"]>;
  }

  async until(what: string, isDone: () => boolean | Promise<boolean>): Promise<void> {
    const deadlineMs = performance.now() + WAIT_MS_MAX;
    while (!(await isDone())) {
      if (performance.now() > deadlineMs)
        throw new Error(`Waited for ${this.address} ${what}:\n${this.log}`);
      await sleep(50);
    }
  }

  async stop(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    this.child?.kill(signal);
    await this.exited;
  }
}

/** Waits until all of these name one of them as the owner, and gives that one first. */
export async function byRole(members: readonly LoopbackMember[]): Promise<LoopbackMember[]> {
  let owner: LoopbackMember | undefined;
  await members[0]?.until("to agree with the others on an owner", async () => {
    const owners = await Promise.all(members.map(async (it) => (await it.group()).owner));
    owner = members.find(({ address }) => owners.every((it) => it === address));
    return owner !== undefined;
  });
  return members.toSorted((a, b) => Number(b === owner) - Number(a === owner));
}
