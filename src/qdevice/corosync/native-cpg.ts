import type { TypeObject } from "koffi";
import { ServiceConnection, declareService, type ServiceFunctions } from "./native-connection.js";
import { CAUSES } from "./native-errors.js";
import type { Libraries, NativeFunction } from "./native-library.js";

const GROUP_NAME = "castvote-attach";
const GROUP_NAME_BYTES_MAX = 128;

export type CpgApi = ServiceFunctions & {
  readonly join: NativeFunction;
  readonly send: NativeFunction;
  readonly onChange: TypeObject;
  readonly onMessage: TypeObject;
};

export function declareCpg({ koffi, cpg: library }: Libraries): CpgApi {
  const callbacks = koffi.struct({ deliver: "void *", change: "void *" });
  const group = koffi.struct({
    length: "uint32_t",
    value: koffi.array("char", GROUP_NAME_BYTES_MAX),
  });
  const list = ["void *", "size_t"];
  const piece = koffi.pointer(koffi.struct({ base: "void *", length: "size_t" }));
  const sender = ["uint32_t", "uint32_t"];
  return {
    ...declareService(library, "cpg"),
    initialize: library.func("cpg_initialize", "int", ["void *", koffi.pointer(callbacks)]),
    join: library.func("cpg_join", "int", ["uint64_t", koffi.pointer(group)]),
    send: library.func("cpg_mcast_joined", "int", ["uint64_t", "int", piece, "unsigned int"]),
    onMessage: koffi.pointer(koffi.proto("void", ["uint64_t", "void *", ...sender, ...list])),
    onChange: koffi.pointer(koffi.proto("void", ["uint64_t", "void *", ...list, ...list, ...list])),
  };
}

/**
 * Resolves once all that this corosync has queued for the ring has gone round, which on a broken
 * ring is after the next membership change. Joining a process group takes the same queue.
 */
export async function drainRingQueue(
  libraries: Libraries,
  api: CpgApi,
  tryAgainMax: number,
): Promise<void> {
  const connection = new ServiceConnection(libraries, api, tryAgainMax);
  let joined = false;
  let over = false;
  try {
    const change = connection.callback(api.onChange, () => (joined = true));
    await connection.open({ deliver: null, change });
    await connection.demand(api.join, [{ length: GROUP_NAME.length, value: GROUP_NAME }]);
    await new Promise<void>((resolve, reject) => {
      const dispatch = (broken: boolean): void => {
        // A wake-up that was already on its way must not touch the closed handle.
        if (over) return;
        const alive = !broken && connection.dispatch();
        over = joined || !alive;
        if (joined) resolve();
        else if (!alive) reject(new Error(CAUSES.notRunning));
      };
      connection.watch(dispatch);
    });
  } finally {
    await connection.close();
  }
}
