import { createHash, createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { errorMessage } from "../pure/errors.js";
import {
  CA_NICKNAME,
  CLUSTER_NICKNAME,
  type NamedCertificate,
  privateKeyPem,
  SERVER_NICKNAME,
  type StoreContents,
} from "./contents.js";
import type { StoreFile } from "./files.js";

// Files are named after their content and never edited.

/** Its presence makes a folder a PEM store. */
export const PEM_CA_FILE = "ca.pem";
const KEY_FILE = /^key-[0-9a-f]{16}\.pem$/;
const CERTIFICATE_FILE = /^(server|cluster)-[0-9a-f]{16}\.pem$/;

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
    files.push({ name, data: await readFile(path), writtenMs: (await stat(path)).mtimeMs });
  }
  const certificates: NamedCertificate[] = [];
  const keys: KeyObject[] = [];
  for (const { name, data } of files.sort((a, b) => a.writtenMs - b.writtenMs)) {
    try {
      if (KEY_FILE.test(name)) keys.push(createPrivateKey(data));
      else
        certificates.push({ nickname: nicknameOf(name), certificate: new X509Certificate(data) });
    } catch (cause) {
      throw new Error(`${name} is damaged (${errorMessage(cause)}). Restore it from a backup.`, {
        cause,
      });
    }
  }
  return { certificates, keys };
}

function nicknameOf(fileName: string): string {
  if (fileName === PEM_CA_FILE) return CA_NICKNAME;
  return fileName.startsWith("server") ? SERVER_NICKNAME : CLUSTER_NICKNAME;
}
