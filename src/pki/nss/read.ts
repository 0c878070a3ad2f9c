import { execFile, type ExecFileException } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { fileTroubleText, isFileError } from "../../runtime/file-error.js";
import type { StoreContents } from "../contents.js";
import { Damage, damaged, Flaw } from "../flaw.js";
import type { ReaderReply } from "./reader.js";

// Spelled from the package's root, so that it also holds when this file runs from src/.
const READER = fileURLToPath(new URL("../../../dist/pki/nss/reader.js", import.meta.url));
const READ_MS_MAX = 60_000;
const REPLY_BYTES_MAX = 64 * 1024 * 1024;

async function runReader(storeDir: string): Promise<ReaderReply> {
  try {
    const { stdout } = await promisify(execFile)(process.execPath, [READER, storeDir], {
      timeout: READ_MS_MAX,
      maxBuffer: REPLY_BYTES_MAX,
    });
    return JSON.parse(stdout) as ReaderReply;
  } catch (cause) {
    // The error's own message has all that the process printed, which may be a stack trace.
    const { killed, signal } = cause as ExecFileException;
    let why = `failed${signal ? ` on ${signal}` : ""}. Check this host's memory and its limits on processes and open files.`;
    if (killed) why = `took over ${READ_MS_MAX / 1000} s. Check the disk with \`dmesg\`.`;
    if (isFileError(cause))
      why = `cannot start: ${fileTroubleText(cause, process.execPath, "read")}`;
    throw new Error(`the process that reads it ${why}`, { cause });
  }
}

function decoded<T>(file: string, what: string, decode: () => T): T {
  try {
    return decode();
  } catch {
    throw damaged(file, new Flaw(`${what} in it cannot be decoded`));
  }
}

export async function readNssStore(storeDir: string): Promise<StoreContents> {
  const reply = await runReader(storeDir);
  if ("failure" in reply) throw new (reply.isDamage ? Damage : Error)(reply.failure);
  return {
    certificates: reply.certificates.map(({ base64, ...labels }) => ({
      ...labels,
      certificate: decoded(
        "cert9.db",
        "a certificate",
        () => new X509Certificate(Buffer.from(base64, "base64")),
      ),
    })),
    keys: reply.keys.map((key) =>
      decoded("key4.db", "a key", () => createPrivateKey({ key, format: "jwk" })),
    ),
    hasRevocationList: reply.hasRevocationList,
  };
}
