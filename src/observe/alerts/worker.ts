/** The thread that does all that can block: reading and parsing the file, and starting agents. */
import { readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { parentPort } from "node:worker_threads";
import { Child, type ChildOptions, type ChildResult } from "../../runtime/child.js";
import { systemErrorText } from "../../pure/errors.js";
import type { AlertsConfig } from "./alert.js";
import { readAlertsConfig } from "./config.js";

/** The CIB of a large cluster, with its status, has a few megabytes. */
const FILE_MIB_MAX = 64;

export type Job = { kind: "read"; file: string } | { kind: "run"; options: ChildOptions };
export type Reply = { id: number } & ({ result: AlertsConfig | ChildResult } | { error: string });

function read(file: string): AlertsConfig {
  const stats = statSync(file);
  if (!stats.isFile()) throw new Error("it is not a regular file.");
  if (stats.size > FILE_MIB_MAX * 2 ** 20) {
    throw new Error(`it is over ${FILE_MIB_MAX} MiB. Use the output of cibadmin -Q -o alerts.`);
  }
  return readAlertsConfig(readFileSync(file), dirname(file));
}

async function answer(id: number, job: Job): Promise<Reply> {
  try {
    return {
      id,
      result: job.kind === "read" ? read(job.file) : await new Child(job.options).result,
    };
  } catch (error) {
    return { id, error: systemErrorText(error) };
  }
}

parentPort?.on("message", ({ id, job }: { id: number; job: Job }) => {
  void answer(id, job).then((reply) => parentPort?.postMessage(reply));
});
