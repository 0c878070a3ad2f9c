/** The thread that does all that can block: reading the file, checking and starting agents. */
import { readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { parentPort } from "node:worker_threads";
import { Child, type ChildOptions, type ChildResult } from "../../runtime/child.js";
import { systemErrorText } from "../../pure/errors.js";
import { findAgentFault, type AgentFault } from "./agent-check.js";
import type { AlertsConfig } from "./alert.js";
import { readAlertsConfig } from "./config.js";
import { fileTroubleText, isFileError } from "../../runtime/file-error.js";

/** The CIB of a large cluster, with its status, has a few megabytes. */
const FILE_MIB_MAX = 64;

export type Job =
  | { kind: "read"; file: string }
  | { kind: "check"; path: string; searchPath: string }
  | { kind: "run"; options: ChildOptions };
type Result = AlertsConfig | AgentFault | undefined | ChildResult;
export type Reply = { id: number } & ({ result: Result } | { error: string });

function read(file: string): AlertsConfig {
  const stats = statSync(file);
  if (!stats.isFile()) throw new Error("it is not a regular file.");
  if (stats.size > FILE_MIB_MAX * 2 ** 20) {
    throw new Error(`it is over ${FILE_MIB_MAX} MiB. Use the output of cibadmin -Q -o alerts.`);
  }
  return readAlertsConfig(readFileSync(file), dirname(file));
}

function work(job: Job): Result | Promise<Result> {
  if (job.kind === "read") return read(job.file);
  if (job.kind === "check") return findAgentFault(job.path, job.searchPath);
  return new Child(job.options).result;
}

async function answer(id: number, job: Job): Promise<Reply> {
  try {
    return { id, result: await work(job) };
  } catch (error) {
    if (job.kind === "read" && isFileError(error))
      return { id, error: fileTroubleText(error, job.file, "read") };
    return { id, error: systemErrorText(error) };
  }
}

parentPort?.on("message", ({ id, job }: { id: number; job: Job }) => {
  void answer(id, job).then((reply) => parentPort?.postMessage(reply));
});
