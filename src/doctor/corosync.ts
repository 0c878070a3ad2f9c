/** Reads corosync's state. Nothing here registers or polls the device. */
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { type Bindings, loadBindings } from "../qdevice/corosync/native-attachment.js";
import { CmapClient } from "../qdevice/corosync/native-cmap.js";
import { ServiceConnection } from "../qdevice/corosync/native-connection.js";
import { CAUSES } from "../qdevice/corosync/native-errors.js";
import { INFO, INFO_FLAGS, LOCAL_NODE } from "../qdevice/corosync/native-votequorum.js";
import { errorMessage } from "../pure/errors.js";
import { Break, within } from "./steps.js";

const TRY_AGAIN_MAX = 100;

export interface Votes extends Readonly<Record<keyof typeof INFO_FLAGS, boolean>> {
  readonly total: number;
  readonly needed: number;
  readonly deviceVotes: number;
}

export class CorosyncReader {
  private bindings: Promise<Bindings> | undefined;

  constructor(private readonly waitMs: number) {}

  cmap(): Promise<CmapSnapshot> {
    return this.ask(async ({ libraries, cmap }) => {
      const client = new CmapClient(libraries, cmap, TRY_AGAIN_MAX);
      await client.open();
      await client.connection.close();
      return client.mirror.takeBaseline();
    });
  }

  votes(): Promise<Votes> {
    return this.ask(async ({ libraries, votequorum }) => {
      const connection = new ServiceConnection(libraries, votequorum, TRY_AGAIN_MAX);
      const info = new Uint32Array(INFO.words);
      await connection.open(null);
      await connection.demand(votequorum.getInfo, [LOCAL_NODE, info]);
      await connection.close();
      const has = (flag: number): boolean => (Number(info[INFO.flags]) & flag) !== 0;
      return {
        total: Number(info[INFO.totalVotes]),
        needed: Number(info[INFO.quorum]),
        deviceVotes: Number(info[INFO.deviceVotes]),
        quorate: has(INFO_FLAGS.quorate),
        registered: has(INFO_FLAGS.registered),
        alive: has(INFO_FLAGS.alive),
        castVote: has(INFO_FLAGS.castVote),
      };
    });
  }

  private async ask<T>(question: (bindings: Bindings) => Promise<T>): Promise<T> {
    try {
      const bindings = await (this.bindings ??= loadBindings());
      return await within(this.waitMs, question(bindings), new Error(CAUSES.notAnswering));
    } catch (error) {
      throw new Break("corosync", errorMessage(error));
    }
  }
}
