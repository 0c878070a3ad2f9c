/** The daemon's end of the thread in worker.ts. */
import { Worker } from "node:worker_threads";
import type { ChildOptions, ChildResult } from "../../runtime/child.js";
import { errorMessage } from "../../pure/errors.js";
import type { AgentFault } from "./agent-check.js";
import type { AlertsConfig } from "./alert.js";
import type { Job, Reply } from "./worker.js";

/** A file that needs more ends the thread, and not the daemon. */
const HEAP_MIB_MAX = 1024;

export class AlertThread {
  private worker: Worker | undefined;
  private readonly waiting = new Map<number, (reply: Reply) => void>();
  private lastId = 0;

  read(file: string): Promise<AlertsConfig> {
    return this.ask({ kind: "read", file }) as Promise<AlertsConfig>;
  }

  check(path: string, searchPath: string): Promise<AgentFault | undefined> {
    return this.ask({ kind: "check", path, searchPath }) as Promise<AgentFault | undefined>;
  }

  run(options: ChildOptions): Promise<ChildResult> {
    return this.ask({ kind: "run", options }) as Promise<ChildResult>;
  }

  private ask(job: Job): Promise<unknown> {
    const id = ++this.lastId;
    return new Promise((resolve, reject) => {
      this.worker ??= this.start();
      this.worker.ref();
      this.worker.postMessage({ id, job });
      this.waiting.set(id, (reply) => {
        this.waiting.delete(id);
        if (this.waiting.size === 0) this.worker?.unref();
        if ("error" in reply) reject(new Error(reply.error));
        else resolve(reply.result);
      });
    });
  }

  private start(): Worker {
    const resourceLimits = { maxOldGenerationSizeMb: HEAP_MIB_MAX };
    const worker = new Worker(new URL("./worker.js", import.meta.url), { resourceLimits });
    worker.on("message", (reply: Reply) => this.waiting.get(reply.id)?.(reply));
    worker.on("error", (error) => {
      this.worker = undefined;
      for (const [id, settle] of this.waiting) settle({ id, error: errorMessage(error) });
    });
    return worker;
  }
}
