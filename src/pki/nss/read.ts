import { execFile } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { StoreContents } from "../contents.js";
import type { ReaderReply } from "./reader.js";

// Spelled from the package's root, so that it also holds when this file runs from src/.
const READER = fileURLToPath(new URL("../../../dist/pki/nss/reader.js", import.meta.url));
const READ_MS_MAX = 60_000;
const REPLY_BYTES_MAX = 64 * 1024 * 1024;

export async function readNssStore(storeDir: string): Promise<StoreContents> {
  const { stdout } = await promisify(execFile)(process.execPath, [READER, storeDir], {
    timeout: READ_MS_MAX,
    maxBuffer: REPLY_BYTES_MAX,
  });
  const reply = JSON.parse(stdout) as ReaderReply;
  if ("failure" in reply) throw Object.assign(new Error(reply.failure), { code: reply.code });
  return {
    certificates: reply.certificates.map(({ base64, ...labels }) => ({
      ...labels,
      certificate: new X509Certificate(Buffer.from(base64, "base64")),
    })),
    keys: reply.keys.map((key) => createPrivateKey({ key, format: "jwk" })),
    hasRevocationList: reply.hasRevocationList,
  };
}
