import { createHash, createPrivateKey, type KeyObject, type X509Certificate } from "node:crypto";
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { fileError } from "../runtime/file-error.js";
import { at, parseAsn1 } from "./asn1.js";
import {
  CA_NICKNAME,
  CLUSTER_NICKNAME,
  type NamedCertificate,
  privateKeyPem,
  SERVER_NICKNAME,
  type StoreContents,
} from "./contents.js";
import { parseCertificate, valuesOf } from "./encoding.js";
import type { StoreFile } from "./files.js";
import { damaged } from "./flaw.js";

// Files are named after their content and never edited.

/** Its presence makes a folder a PEM store. */
export const PEM_CA_FILE = "ca.pem";
const KEY_FILE = /^key-[0-9a-f]{16}\.pem$/;
const CERTIFICATE_FILE = /^(server|cluster)-[0-9a-f]{16}\.pem$/;
const KEY_FORMATS: Readonly<Record<number, "pkcs1" | "sec1">> = { 0x02: "pkcs1", 0x04: "sec1" };

function contentFile(prefix: string, data: string, mode: number): StoreFile {
  const digest = createHash("sha256").update(data).digest("hex").slice(0, 16);
  return { name: `${prefix}-${digest}.pem`, data, mode };
}

export function pemKeyFile(key: KeyObject, mode: number): StoreFile {
  return contentFile("key", privateKeyPem(key), mode);
}

export function pemCertificateFile(entry: NamedCertificate, mode: number): StoreFile {
  const data = entry.certificate.toString();
  if (entry.nickname === CA_NICKNAME) return { name: PEM_CA_FILE, data, mode, exclusive: true };
  return contentFile(entry.nickname === SERVER_NICKNAME ? "server" : "cluster", data, mode);
}

export function isPemStoreFile(name: string): boolean {
  return name === PEM_CA_FILE || KEY_FILE.test(name) || CERTIFICATE_FILE.test(name);
}

export async function readPemStore(storeDir: string): Promise<StoreContents> {
  const files: { name: string; data: Buffer; writtenMs: number }[] = [];
  for (const name of (await readdir(storeDir)).filter(isPemStoreFile)) {
    const path = join(storeDir, name);
    try {
      files.push({ name, data: await readFile(path), writtenMs: (await stat(path)).mtimeMs });
    } catch (error) {
      throw fileError(error, path, "read");
    }
  }
  const certificates: NamedCertificate[] = [];
  const keys: KeyObject[] = [];
  for (const { name, data } of files.sort((a, b) => a.writtenMs - b.writtenMs)) {
    try {
      if (KEY_FILE.test(name)) keys.push(keyIn(data));
      else certificates.push({ nickname: nicknameOf(name), certificate: certificateIn(data) });
    } catch (cause) {
      throw damaged(name, cause);
    }
  }
  return { certificates, keys };
}

/** The first, as OpenSSL reads it. What that refuses may only have been saved another way. */
function certificateIn(data: Buffer): X509Certificate {
  try {
    return parseCertificate(data);
  } catch {
    return parseCertificate(valuesOf(data, "a certificate")[0]);
  }
}

function keyIn(data: Buffer): KeyObject {
  try {
    return createPrivateKey(data);
  } catch {
    const [key] = valuesOf(data, "a private key");
    // PKCS #8 names its algorithm here, where RSA's own format has a number and ECDSA's the key.
    const type = KEY_FORMATS[at(parseAsn1(key), 1).tag] ?? "pkcs8";
    return createPrivateKey({ key, format: "der", type });
  }
}

function nicknameOf(fileName: string): string {
  if (fileName === PEM_CA_FILE) return CA_NICKNAME;
  return fileName.startsWith("server") ? SERVER_NICKNAME : CLUSTER_NICKNAME;
}
