/** Reads corosync's state. Nothing here registers or polls the device. */
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import type { Tally } from "../observe/snapshot/snapshot.js";
import type { Census } from "../qdevice/corosync/corosync.js";
import { type Bindings, loadBindings } from "../qdevice/corosync/native-attachment.js";
import { readCmap, readMembers, takeCensus } from "../qdevice/corosync/native-census.js";
import { ServiceConnection } from "../qdevice/corosync/native-connection.js";
import { CAUSES } from "../qdevice/corosync/native-errors.js";
import { INFO, INFO_FLAGS, LOCAL_NODE } from "../qdevice/corosync/native-votequorum.js";
import { errorMessage } from "../pure/errors.js";
import { Break, within } from "./steps.js";

const TRY_AGAIN_MAX = 100;

export interface Votes extends Readonly<Record<keyof typeof INFO_FLAGS, boolean>> {
  readonly nodeId: number;
  /** Those of the nodes asked for that are in this ring. */
  readonly members: Tally["members"];
  readonly total: number;
  readonly needed: number;
  readonly deviceVotes: number;
}

export class CorosyncReader {
  private bindings: Promise<Bindings> | undefined;

  constructor(private readonly waitMs: number) {}

  cmap(): Promise<CmapSnapshot> {
    return this.ask((bindings) => readCmap(bindings, TRY_AGAIN_MAX));
  }

  census(): Promise<Census> {
    return this.ask((bindings) => takeCensus(bindings, TRY_AGAIN_MAX));
  }

  votes(nodeIds: readonly number[] = []): Promise<Votes> {
    return this.ask(async ({ libraries, votequorum }) => {
      const connection = new ServiceConnection(libraries, votequorum, TRY_AGAIN_MAX);
      const info = new Uint32Array(INFO.words);
      await connection.open(null);
      const has = (flag: number): boolean => (Number(info[INFO.flags]) & flag) !== 0;
      const members = await readMembers(connection, votequorum, nodeIds);
      await connection.demand(votequorum.getInfo, [LOCAL_NODE, info]);
      await connection.close();
      return {
        nodeId: Number(info[INFO.nodeId]),
        members,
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
