import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { copyrightText, packageLicence } from "../../deploy/package/licences.js";
import { copyRuntime, filesUnder } from "../../deploy/package/runtime.js";
import { scratchPaths } from "../pki/support.js";

const newPath = scratchPaths();

function licenceOf(manifest: object, files: Record<string, string> = {}) {
  const folder = newPath();
  const all = {
    "package.json": JSON.stringify({ name: "a", version: "1", ...manifest }),
    ...files,
  };
  for (const [file, text] of Object.entries(all)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
  }
  return packageLicence(folder, Object.keys(all));
}

test("every library that is copied has its terms, and no other is named", () => {
  const folder = newPath();
  const sections = copyrightText(copyRuntime(folder, "all", []))
    .split("\nBundled: ")
    .slice(1);
  const bundled = filesUnder(folder)
    .filter((file) => /node_modules\/(@[^/]+\/)?[^/]+\/package\.json$/.test(file))
    .map((file) => JSON.parse(readFileSync(join(folder, file), "utf8")))
    .map(({ name, version }) => `${name} ${version}`);
  expect(bundled.join()).toContain("@nodable/entities");
  expect(sections.map((text) => text.split("\n")[0]).sort()).toEqual(bundled.sort());
  expect(sections.find((text) => text.startsWith("sql.js"))).toMatch(
    /SQLite[^]*Emscripten[^]*musl/,
  );
  for (const text of sections) expect(text).toMatch(/permission/i);
});

test("a library's own files count, with those of code that it has compiled in", () => {
  const files = { COPYING: "own", "vendor/b/LICENSE.md": "inner", "license.js": "code" };
  expect(licenceOf({ license: "ISC" }, files).text).toBe("own\nvendor/b/LICENSE.md:\n\ninner");
});

test("a library that only declares MIT gets that text, with its author", () => {
  const { text } = licenceOf({ license: "MIT", author: { name: "Its Makers" } });
  expect(text).toMatch(/Copyright \(c\) Its Makers\n\nPermission is hereby granted/);
});

test.for([{ license: "GPL-3.0", author: "x" }, { license: "MIT" }])(
  "a library whose terms cannot be found stops the build: %j",
  (manifest) => expect(() => licenceOf(manifest)).toThrow("a has no licence file"),
);
