import { setTimeout as sleep } from "node:timers/promises";
import type { LibraryHandle, TypeObject } from "koffi";
import { CAUSES, CS, explain, type Meanings } from "./native-errors.js";
import type { Libraries, NativeFunction } from "./native-library.js";

const CS_DISPATCH_ALL = 2;
const CS_DISPATCH_ONE_NONBLOCKING = 4;
/** Short, because a poll that is repeated is a vote that is late. */
const TRY_AGAIN_PAUSE_MS = 10;
const CONNECT_MEANINGS: Meanings = {
  [CS.ERR_ACCESS]: CAUSES.noPermission,
  [CS.ERR_NOT_EXIST]: CAUSES.notRunning,
};

export type ServiceFunctions = Readonly<
  Record<"initialize" | "finalize" | "fdGet" | "dispatch", NativeFunction>
>;

/** Declares the functions that have the same shape in both libraries. */
export function declareService(
  library: LibraryHandle,
  name: string,
): Omit<ServiceFunctions, "initialize"> {
  return {
    finalize: library.func(`int ${name}_finalize(uint64_t handle)`),
    fdGet: library.func(`int ${name}_fd_get(uint64_t handle, _Out_ int *fd)`),
    dispatch: library.func(`int ${name}_dispatch(uint64_t handle, int flags)`),
  };
}

/**
 * One handle on a corosync service, with its descriptor and callbacks. The owner makes one
 * request at a time. Events travel on a channel of their own, so `dispatch` may run beside one.
 */
export class ServiceConnection {
  private handle: bigint | undefined;
  /** Must stay referenced: koffi stops watching once this is collected. */
  private watcher: { close(): void } | undefined;
  private readonly callbacks: bigint[] = [];

  constructor(
    private readonly libraries: Libraries,
    private readonly service: ServiceFunctions,
    private readonly tryAgainMax: number,
  ) {}

  /** A C function pointer that lives until `close`. */
  callback(pointerType: TypeObject, fn: (...args: never[]) => void): bigint {
    const pointer = this.libraries.koffi.register(fn, pointerType);
    this.callbacks.push(pointer);
    return pointer;
  }

  async open(...args: unknown[]): Promise<void> {
    const { initialize } = this.service;
    const handle = new BigUint64Array(1);
    const result = await this.callPatiently(initialize, [handle, ...args]);
    if (result !== CS.OK) throw new Error(explain(initialize.info.name, result, CONNECT_MEANINGS));
    this.handle = handle[0];
  }

  /** Calls `fn(handle, ...args)` and gives its `cs_error_t`. */
  request(fn: NativeFunction, ...args: unknown[]): Promise<number> {
    return this.callPatiently(fn, [this.handle, ...args]);
  }

  /** A request that throws, with the cause as its message, unless it succeeds. */
  async demand(fn: NativeFunction, args: unknown[], meanings?: Meanings): Promise<void> {
    const result = await this.request(fn, ...args);
    if (result !== CS.OK) throw new Error(explain(fn.info.name, result, meanings));
  }

  /** Calls `onReady` whenever there is something to dispatch, which includes a hang-up. */
  watch(onReady: (broken: boolean) => void): void {
    const fd: [number] = [-1];
    const result = this.service.fdGet(this.handle, fd) as number;
    if (result !== CS.OK) throw new Error(explain(this.service.fdGet.info.name, result));
    // koffi passes libuv's status first, whatever its typings say. It also calls from outside
    // Node's callback scope, where promise continuations would be left waiting.
    this.watcher = this.libraries.koffi.node.poll(fd[0], { readable: true }, (status: unknown) => {
      setImmediate(onReady, status !== 0);
    });
  }

  unwatch(): void {
    this.watcher?.close();
    this.watcher = undefined;
  }

  /** Runs the callbacks of the events that have arrived, without waiting. False if corosync left. */
  dispatch(): boolean {
    return this.service.dispatch(this.handle, CS_DISPATCH_ALL) === CS.OK;
  }

  /** As `dispatch`, for one event at most. */
  dispatchOne(): boolean {
    const result = this.service.dispatch(this.handle, CS_DISPATCH_ONE_NONBLOCKING) as number;
    return result === CS.OK || result === CS.ERR_TRY_AGAIN;
  }

  /** No request may be under way. */
  async close(): Promise<void> {
    this.unwatch();
    const { handle } = this;
    this.handle = undefined;
    if (handle !== undefined) await this.libraries.call(this.service.finalize, handle);
    for (const pointer of this.callbacks.splice(0)) this.libraries.koffi.unregister(pointer);
  }

  private async callPatiently(fn: NativeFunction, args: unknown[]): Promise<number> {
    for (let retries = 0; ; retries++) {
      const result = await this.libraries.call(fn, ...args);
      if (result !== CS.ERR_TRY_AGAIN || retries >= this.tryAgainMax) return result;
      await sleep(TRY_AGAIN_PAUSE_MS);
    }
  }
}
