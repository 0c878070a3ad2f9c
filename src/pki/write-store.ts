// Changes to a store, in whichever format it has.

import { createPublicKey, type KeyObject, type X509Certificate } from "node:crypto";
import {
  accessSync,
  chmodSync,
  chownSync,
  constants,
  existsSync,
  rmdirSync,
  rmSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import { errorCode } from "../pure/errors.js";
import { onFile } from "../runtime/file-error.js";
import { makeFolders } from "../runtime/folders.js";
import { generateKey } from "./certificates.js";
import {
  CA_NICKNAME,
  certificatesNamed,
  type NamedCertificate,
  type NamedIdentity,
  type StoreContents,
  type StoreFormat,
} from "./contents.js";
import { type Owner, type StoreFile, syncFolder, writeFiles } from "./files.js";
import { readNssStore } from "./nss/read.js";
import {
  addNssIdentity,
  addNssKey,
  hasNssTools,
  nssStoreFiles,
  removeNssCertificate,
} from "./nss/write.js";
import { pemCertificateFile, pemKeyFile, readPemStore } from "./pem-store.js";
import { readStore, storeFormat, unusableStore } from "./read-store.js";
import { withSignalsHeld } from "./signals.js";

export const SHARED_MODES = { folder: 0o770, file: 0o660 } as const;
export const GROUP_READ_MODES = { folder: 0o750, file: 0o640 } as const;

export interface InitOptions {
  /** By default "nss" where its tools are installed, and "pem" elsewhere. */
  readonly format?: StoreFormat;
  /** Receives the lines that the stock scripts print as they go. */
  readonly report?: (line: string) => void;
}

interface NewStore {
  readonly ca: X509Certificate;
  readonly identities: readonly NamedIdentity[];
  readonly modes: { readonly folder: number; readonly file: number };
  readonly owner?: Owner;
  readonly extraFiles?: (format: StoreFormat) => StoreFile[];
}

/** Makes a store in a folder that has none. The folder may exist and hold other files. */
export function createStore(storeDir: string, store: NewStore, options: InitOptions): void {
  withSignalsHeld(() => writeNewStore(storeDir, store, options));
}

function writeNewStore(storeDir: string, store: NewStore, options: InitOptions): void {
  const { ca, identities, modes, owner } = store;
  const format = options.format ?? (hasNssTools() ? "nss" : "pem");
  const files =
    format === "nss"
      ? nssStoreFiles(storeDir, ca, identities, modes.file)
      : pemStoreFiles(ca, identities, modes.file);
  const firstMadeDir = onFile(storeDir, "write", () => makeFolders(resolve(storeDir)));
  const isNewFolder = firstMadeDir !== undefined;
  try {
    if (isNewFolder) {
      options.report?.(`Creating ${storeDir}`);
      if (owner) chownSync(storeDir, owner.uid, owner.gid);
      chmodSync(storeDir, modes.folder);
      for (let dir = resolve(storeDir); dir.startsWith(firstMadeDir); dir = dirname(dir))
        syncFolder(dirname(dir));
    }
    options.report?.("Creating new key and cert db");
    if (format === "nss")
      options.report?.(`Creating new noise file ${join(storeDir, "noise.txt")}`);
    writeFiles(storeDir, [...files, ...(store.extraFiles?.(format) ?? [])], owner);
  } catch (error) {
    if (isNewFolder && storeFormat(storeDir) === undefined) rmdirSync(storeDir);
    if (errorCode((error as Error).cause) !== "EEXIST") throw error;
    throw new Error(
      `Certificate database (${storeDir}) already exists: another command has just made it.`,
      { cause: error },
    );
  }
}

function pemStoreFiles(
  ca: X509Certificate,
  identities: readonly NamedIdentity[],
  mode: number,
): StoreFile[] {
  const issued = identities.filter(({ nickname }) => nickname !== CA_NICKNAME);
  return [
    ...identities.map(({ key }) => pemKeyFile(key, mode)),
    ...issued.map((identity) => pemCertificateFile(identity, mode)),
    pemCertificateFile({ nickname: CA_NICKNAME, certificate: ca }, mode),
  ];
}

/** Whether `-i` must leave the folder alone. Keys without their certificates count, too. */
export function storeExists(storeDir: string): boolean {
  return storeFormat(storeDir) !== undefined || existsSync(join(storeDir, "key4.db"));
}

/** Reads a store that is about to change. `program` is the one whose `-i` would create it. */
export async function openStore(storeDir: string, program: string): Promise<StoreContents> {
  const contents = await readStore(storeDir);
  if (!contents) {
    throw new Error(
      `Certificate database doesn't exists. Use ${program} -i to create it (in ${storeDir})`,
    );
  }
  onFile(storeDir, "write", () => accessSync(storeDir, constants.W_OK));
  return contents;
}

/** Adds a new key beside those in use. */
export async function addKey(storeDir: string): Promise<KeyObject> {
  if (storeFormat(storeDir) === "pem") {
    const key = await generateKey();
    writeFiles(storeDir, [pemKeyFile(key, SHARED_MODES.file)]);
    return key;
  }
  const publicKey = addNssKey(storeDir);
  const { keys } = await readNssStore(storeDir);
  const key = keys.find((candidate) => createPublicKey(candidate).equals(publicKey));
  if (!key) throw unusableStore(storeDir, "the key that certutil made is not in it. Try again.");
  return key;
}

/**
 * Adds an identity beside those with the same subject, and in place of those with another: the
 * cluster has been renamed. Adding one that the store already has does no harm.
 */
export async function addIdentity(storeDir: string, identity: NamedIdentity): Promise<void> {
  if (storeFormat(storeDir) === "nss") return addToNssStore(storeDir, identity);
  const { nickname } = identity;
  const mode = SHARED_MODES.file;
  const renamed = certificatesNamed(await readPemStore(storeDir), nickname).filter(
    ({ subject }) => subject !== identity.certificate.subject,
  );
  writeFiles(storeDir, [pemKeyFile(identity.key, mode), pemCertificateFile(identity, mode)]);
  for (const certificate of renamed) {
    const { name } = pemCertificateFile({ nickname, certificate }, mode);
    rmSync(join(storeDir, name), { force: true });
  }
}

async function addToNssStore(storeDir: string, identity: NamedIdentity): Promise<void> {
  addNssIdentity(storeDir, identity);
  // NSS ties a nickname to one subject. Where they clash, it silently picks another nickname.
  const hasNickname = (entry: NamedCertificate): boolean => entry.nickname === identity.nickname;
  const hasSubject = (entry: NamedCertificate): boolean =>
    entry.certificate.subject === identity.certificate.subject;
  const { certificates } = await readNssStore(storeDir);
  const related = certificates.filter((entry) => hasNickname(entry) || hasSubject(entry));
  if (related.every((entry) => hasNickname(entry) && hasSubject(entry))) return;
  for (const { nickname } of related) removeNssCertificate(storeDir, nickname);
  addNssIdentity(storeDir, identity);
}
