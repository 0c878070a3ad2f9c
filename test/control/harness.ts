import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { freePort } from "../support/free-port.js";

export const PATIENCE = { timeout: 30_000, interval: 25 };

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "castvote-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** `finished` waits for the pipes to close too, as a calling script would. */
export function launch(command: string, args: string[], env: Record<string, string> = {}) {
  const child = spawn(command, args, { env: { ...process.env, LC_ALL: "C", ...env } });
  onTestFinished(() => void child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  child.stdout.on("data", (chunk) => (output.stdout += chunk));
  child.stderr.on("data", (chunk) => (output.stderr += chunk));
  const finished = once(child, "close").then(([code]) => ({ code, ...output }));
  return { child, output, finished };
}

/** Sends raw text and reads to the end without closing its own side. */
export function exchange(socketFile: string, sent: string) {
  const socket = connect(socketFile);
  socket.write(sent);
  return text(socket);
}

export async function untilAnswering(socketFile: string) {
  await expect.poll(() => exchange(socketFile, "status\n"), PATIENCE).toMatch(/^OK\n/);
}

/** Stops a daemon, and connects until its socket's queue is full, as a monitoring loop would. */
export async function freezeAndFill(daemon: ChildProcess, socketFile: string) {
  daemon.kill("SIGSTOP");
  const knock = () => {
    const socket = connect(socketFile);
    return once(socket, "connect").then(
      () => void socket.destroy(),
      (error) => error.code,
    );
  };
  await expect.poll(knock, PATIENCE).toBe("EAGAIN");
}

export async function startStockQnetd(lockFile: string, socketFile: string) {
  const port = await freePort();
  const files = `lock_file=${lockFile},local_socket_file=${socketFile}`;
  const flags = ["-f", "-s", "off", "-l", "127.0.0.1", "-p", `${port}`, "-S", files];
  const stock = launch("/usr/bin/corosync-qnetd", flags);
  await untilAnswering(socketFile);
  return { ...stock, port };
}
