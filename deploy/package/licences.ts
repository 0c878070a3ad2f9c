/** The licences of what a package bundles, read from the very folders that it is copied from. */
import { readFileSync } from "node:fs";
import { basename, join } from "node:path";

export interface Licence {
  /** What it covers, with its version. */
  subject: string;
  /** An SPDX expression. */
  name: string;
  text: string;
}

interface Manifest {
  name: string;
  version: string;
  license?: string;
  author?: string | { name: string };
}

const LICENCE_FILE = /^(licen[cs]e|copying|notice)([.-]|$)(?!([cm]?js|json)$)/i;
const OWN_TEXT = readFileSync(new URL("../../LICENSE", import.meta.url), "utf8");
const MIT_TERMS = OWN_TEXT.slice(OWN_TEXT.indexOf("Permission is hereby granted"));

const SQLITE = "SQLite is compiled in. Its authors have put it in the public domain.\n";
const compiledIn = (name: string, ...holders: string[]): string =>
  `${name} is compiled in:\n\n${holders.map((who) => `Copyright ${who}\n`).join("")}\n${MIT_TERMS}`;
/** Code that a package holds only in compiled form, and that its own files do not mention. */
const UNDECLARED: Readonly<Record<string, readonly string[]>> = {
  "sql.js": [
    SQLITE,
    compiledIn(
      "Emscripten's runtime",
      "(c) 2010-2014 Emscripten authors",
      "Joyent, Inc. and other Node contributors",
    ),
    compiledIn("musl's C library", "(c) 2005-2020 Rich Felker, et al."),
  ],
};

const read = (folder: string, file: string): string => readFileSync(join(folder, file), "utf8");
const manifestIn = (folder: string): Manifest => JSON.parse(read(folder, "package.json"));

export function nodeLicence(folder: string): Licence {
  const subject = `node ${manifestIn(folder).version}`;
  return { subject, name: "MIT", text: read(folder, "LICENSE") };
}

/** For a package that names its licence and has no file with the text. */
function declaredText({ name, license, author }: Manifest): string {
  const holder = typeof author === "string" ? author : author?.name;
  if (license !== "MIT" || !holder) {
    throw new Error(
      `${name} has no licence file, and its package.json names no MIT licence with an author. ` +
        "It cannot be bundled until deploy/package/licences.ts can find its terms.",
    );
  }
  const origin = "It has no licence file. Its package.json names this licence and this author.";
  return `${origin}\n\nMIT License\n\nCopyright (c) ${holder}\n\n${MIT_TERMS}`;
}

/** `files` are all those of the npm package in `folder`. */
export function packageLicence(folder: string, files: readonly string[]): Licence {
  const manifest = manifestIn(folder);
  const found = files.filter((file) => LICENCE_FILE.test(basename(file)));
  const own = found.filter((file) => file === basename(file));
  // Code in such a folder is compiled into the package's own, as koffi's vendor/ is.
  const inner = found.filter((file) => !own.includes(file));
  const texts = [
    ...(own.length > 0 ? own.map((file) => read(folder, file)) : [declaredText(manifest)]),
    ...inner.map((file) => `${file}:\n\n${read(folder, file)}`),
    ...(UNDECLARED[manifest.name] ?? []),
  ];
  return {
    subject: `${manifest.name} ${manifest.version}`,
    name: manifest.license ?? "LicenseRef-see-text",
    text: texts.join("\n"),
  };
}

/** castvote's own licence, and then each of the others. */
export function copyrightText(licences: readonly Licence[]): string {
  const bundled = licences.map(({ subject, text }) => `Bundled: ${subject}\n\n${text}`);
  return [OWN_TEXT, ...bundled].join(`\n${"-".repeat(72)}\n`);
}
