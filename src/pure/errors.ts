import { getSystemErrorMap } from "node:util";
import { capitalized } from "./words.js";

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error ? (error as NodeJS.ErrnoException).code : undefined;
}

/** Whether a call failed because its file, or a folder on the way to it, is not there. */
export function isMissingFile(error: unknown): boolean {
  return errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR";
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The cause of a failed system call as C programs word it: "No such file or directory". */
export function systemErrorText(error: unknown): string {
  const errno = error instanceof Error ? (error as NodeJS.ErrnoException).errno : undefined;
  const text = errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
  return text === undefined ? errorMessage(error) : capitalized(text);
}
