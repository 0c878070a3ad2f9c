import type { LibraryHandle } from "koffi";
import { librariesMissing } from "./native-errors.js";

export type Koffi = typeof import("koffi").default;
export type NativeFunction = ReturnType<LibraryHandle["func"]>;

export interface Libraries {
  readonly koffi: Koffi;
  readonly cmap: LibraryHandle;
  readonly cpg: LibraryHandle;
  readonly votequorum: LibraryHandle;
  /** Runs a call that may block on libuv's thread pool, and gives its `cs_error_t`. */
  readonly call: (fn: NativeFunction, ...args: unknown[]) => Promise<number>;
}

export async function loadLibraries(): Promise<Libraries> {
  try {
    const { default: koffi } = await import("koffi");
    const cmap = koffi.load("libcmap.so.4");
    const cpg = koffi.load("libcpg.so.4");
    const votequorum = koffi.load("libvotequorum.so.8");
    const exitAtOnce = koffi.load(null).func("void _exit(int status)");
    return {
      koffi,
      cmap,
      cpg,
      votequorum,
      call: (fn, ...args) => callOffThread(exitAtOnce, fn, args),
    };
  } catch (error) {
    throw librariesMissing(error);
  }
}

function callOffThread(
  exitAtOnce: NativeFunction,
  fn: NativeFunction,
  args: unknown[],
): Promise<number> {
  // Node joins its thread pool on the way out, so a call stuck in a hung corosync would keep the
  // process for ever. Added anew for each call, this runs after the program's own exit listeners.
  const skipJoin = (code: number): void => void exitAtOnce(Number(process.exitCode ?? code));
  return new Promise((resolve, reject) => {
    fn.async(...args, (error: Error | null, result: number) => {
      process.off("exit", skipJoin);
      if (error) reject(error);
      else resolve(result);
    });
    process.on("exit", skipJoin);
  });
}
