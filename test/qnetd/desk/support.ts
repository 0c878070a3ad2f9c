/** A real arbitrator on loopback, with the real commands and the node's own client. */
import { execFile } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { cpSync } from "node:fs";
import { beforeAll, onTestFinished } from "vitest";
import { DeskClient } from "../../../src/join/arbitrator/desk-client.js";
import { Enrolment } from "../../../src/join/arbitrator/enrolment.js";
import { parseToken, type Token } from "../../../src/join/arbitrator/token.js";
import { loadCredentials } from "../../../src/pki/load.js";
import type { Message } from "../../../src/protocol/messages.js";
import { QDEVICE_DEFAULTS } from "../../../src/qdevice/settings.js";
import { registerPath } from "../../../src/qnetd/desk/register-file.js";
import { programFile, scratchPaths } from "../../pki/support.js";
import { init, makeStores, nodeList, preinit, startQnetd } from "../../support/wire-client.js";

export function runProgram(name: string, args: string[], input = "") {
  return new Promise<{ status: number; stdout: string; text: string }>((resolve) => {
    const child = execFile(
      process.execPath,
      [programFile(name), ...args],
      (error, stdout, stderr) =>
        resolve({ status: Number(error?.code ?? 0), stdout, text: stdout + stderr }),
    );
    child.stdin!.on("error", () => undefined).end(input);
  });
}

export const deskOf = (token: Token) => new DeskClient(token, QDEVICE_DEFAULTS);

/** Call while collecting a file's tests. Each arbitrator's store has signed for "old" by hand. */
export function desks() {
  const newPath = scratchPaths();
  let stores;
  beforeAll(async () => void (stores = await makeStores(newPath(), "old", "pem")));

  async function open(args: string[] = [], from: string = stores.serverDir) {
    const serverDir = newPath();
    cpSync(from, serverDir, { recursive: true });
    let qnetd = await startQnetd("castvote", { serverDir, args });
    onTestFinished(() => qnetd.stop());
    const desk = {
      serverDir,
      registerFile: registerPath(serverDir),
      oldCredentials: stores.credentials,
      get qnetd() {
        return qnetd;
      },
      /** With SIGKILL, and on another port. */
      async restart() {
        await qnetd.stop();
        qnetd = await startQnetd("castvote", { serverDir, args });
      },
      castvote: (...words: string[]) => runProgram("castvote", [...words, "-p", qnetd.socketFile]),
      async invite(name: string, ...flags: string[]) {
        const { stdout, text } = await desk.castvote("invite", name, "--json", ...flags);
        if (stdout === "") throw new Error(text);
        return parseToken(JSON.parse(stdout).token);
      },
      node(token: Token, nodeId = 1, nssDbDir = newPath()) {
        const settings = { ...QDEVICE_DEFAULTS, nssDbDir };
        return { settings, enrolment: new Enrolment(token, nodeId, settings) };
      },
      async enrol(token: Token, nodeId = 1) {
        const { settings, enrolment } = desk.node(token, nodeId);
        await enrolment.certify();
        await enrolment.install(".old");
        const credentials = await loadCredentials(settings.nssDbDir, "Cluster Cert");
        return {
          settings,
          enrolment,
          credentials,
          certificate: new X509Certificate(credentials.cert),
        };
      },
      /** Connects as a node that is alone in its ring of two. Without credentials, in plaintext. */
      async vote(
        name: string,
        credentials,
        nodeId = 1,
        hello: Partial<Message> = { instanceId: 1n },
      ) {
        const client = await qnetd.connect();
        await client.exchange({ ...preinit(name), ...hello });
        if (credentials) await client.startTls(credentials);
        const lists = [nodeList("initialConfig", [1, 2]), nodeList("membership", [1, 2])];
        const replies = await client.exchange(init({ nodeId }), ...lists);
        return { client, replies, isIn: replies[0]?.type === "initReply" };
      },
    };
    return desk;
  }
  return { open, newPath };
}
