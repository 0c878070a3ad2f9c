/** Reads the files that let a member into etcd. */
import { createPrivateKey, type KeyObject } from "node:crypto";
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import { valuesOf } from "../../pki/encoding.js";
import { Flaw, flawOf } from "../../pki/flaw.js";
import { readCertificates, unusableFile } from "../../pki/input.js";
import { errorMessage } from "../../pure/errors.js";
import { fileError, isFileError } from "../../runtime/file-error.js";
import type { EtcdSettings } from "../settings.js";

const FILE_BYTES_MAX = 64 * 1024;
const PASSWORD_BYTES_MAX = 1024;

export interface Access {
  /** Undefined for plain HTTP. */
  readonly tls: SecureContext | undefined;
  readonly password: string | undefined;
}

async function readAs<T>(path: string, remedy: string, parse: (data: Buffer) => T): Promise<T> {
  try {
    const data = await buffer(createReadStream(path, { end: FILE_BYTES_MAX }));
    if (data.length > FILE_BYTES_MAX) throw new Flaw(`it is larger than ${FILE_BYTES_MAX} bytes`);
    return parse(data);
  } catch (error) {
    if (isFileError(error)) throw fileError(error, path, "read");
    throw unusableFile(path, `${flawOf(error)}. ${remedy}`);
  }
}

function decodeText(data: Buffer): string {
  const mark = data.toString("hex", 0, 2);
  const encoding = mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(data);
  } catch {
    throw new Flaw("it is not text in UTF-8");
  }
}

/** Spaces may be part of a password, so only line ends are dropped. */
function parsePassword(data: Buffer): string {
  const lines = decodeText(data).split(/[\r\n]/);
  const [password, ...others] = lines.filter((line) => line.trim() !== "");
  if (password === undefined) throw new Flaw("it is empty");
  if (/[^\P{Cc}\t]/u.test(password)) throw new Flaw("it is not text in UTF-8");
  if (others.length > 0) throw new Flaw(`it has ${others.length + 1} lines`);
  if (Buffer.byteLength(password) > PASSWORD_BYTES_MAX)
    throw new Flaw(`its line is longer than ${PASSWORD_BYTES_MAX} bytes`);
  return password;
}

function parseKey(data: Buffer): KeyObject {
  const [key] = valuesOf(data, "a private key");
  for (const type of ["pkcs8", "pkcs1", "sec1"] as const) {
    try {
      return createPrivateKey({ key, format: "der", type });
    } catch {
      continue;
    }
  }
  throw new Flaw("its key is damaged");
}

async function readIdentity(certFile: string, keyFile: string): Promise<SecureContextOptions> {
  const chain = readCertificates(certFile, "the certificate for --etcd-cert");
  const key = await readAs(
    keyFile,
    "Give --etcd-key the certificate's key, unencrypted.",
    parseKey,
  );
  const own = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (own === undefined)
    throw unusableFile(
      keyFile,
      `it is not the key of ${certFile}. Give the two that belong together.`,
    );
  const cert = [...new Set([own, ...chain])].join("");
  return { cert, key: key.export({ type: "pkcs8", format: "pem" }) };
}

async function readTls({ caFile, certFile, keyFile }: EtcdSettings): Promise<SecureContext> {
  const ca = caFile && readCertificates(caFile, "the certificate of etcd's CA").map(String);
  const identity = certFile && keyFile ? await readIdentity(certFile, keyFile) : {};
  try {
    return createSecureContext({ ...(ca && { ca }), ...identity });
  } catch (error) {
    const cause = `OpenSSL refuses it (${errorMessage(error)}). Have a new certificate issued.`;
    throw unusableFile(certFile ?? caFile ?? "TLS", cause, error);
  }
}

export async function readAccess(settings: EtcdSettings): Promise<Access> {
  const { urls, passwordFile } = settings;
  const remedy = "Put only the password of etcd's user in it, on one line.";
  return {
    tls: urls.some((url) => url.startsWith("https:")) ? await readTls(settings) : undefined,
    password: passwordFile && (await readAs(passwordFile, remedy, parsePassword)),
  };
}
