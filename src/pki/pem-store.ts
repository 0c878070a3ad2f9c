import { createHash, createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import {
  CA_NICKNAME,
  CLUSTER_NICKNAME,
  type NamedCertificate,
  privateKeyPem,
  SERVER_NICKNAME,
  type StoreContents,
} from "./contents.js";
import { messageOf } from "./errors.js";
import type { StoreFile } from "./files.js";

// Files are named after their content and never edited, so commands need no lock.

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

export function readPemStore(storeDir: string): StoreContents {
  const names = readdirSync(storeDir);
  const writtenMs = (name: string): number => statSync(join(storeDir, name)).mtimeMs;
  function parse<T>(name: string, parser: (data: Buffer) => T): T {
    const data = readFileSync(join(storeDir, name));
    try {
      return parser(data);
    } catch (cause) {
      throw new Error(`${name} is damaged (${messageOf(cause)}). Restore it from a backup.`, {
        cause,
      });
    }
  }
  const named = (nickname: string, name: string): NamedCertificate => ({
    nickname,
    certificate: parse(name, (data) => new X509Certificate(data)),
  });
  const issued = names
    .filter((name) => CERTIFICATE_FILE.test(name))
    .sort((a, b) => writtenMs(a) - writtenMs(b))
    .map((name) => named(name.startsWith("server") ? SERVER_NICKNAME : CLUSTER_NICKNAME, name));
  return {
    certificates: [named(CA_NICKNAME, PEM_CA_FILE), ...issued],
    keys: names.filter((name) => KEY_FILE.test(name)).map((name) => parse(name, createPrivateKey)),
  };
}
