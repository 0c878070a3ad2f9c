import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { NATIVE_ARCHITECTURE, PACKAGES } from "../../deploy/package/packages.js";
import { copyRuntime } from "../../deploy/package/runtime.js";
import { describeWith } from "../support/needs.js";

// It runs the bundled Node, which is for Linux and is fetched as for the packages.
describeWith({ packages: ["util-linux"] })("a package's private folder", () => {
  test.for(PACKAGES)(
    "has what --http and --alerts load late, for $daemon",
    { timeout: 300_000 },
    ({ daemon, without }) => {
      const folder = mkdtempSync(join(tmpdir(), "castvote-runtime-"));
      onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
      copyRuntime(folder, NATIVE_ARCHITECTURE, without);
      const script = `await import("./dist/${daemon}/status/http.js");
      const { XMLParser } = await import("fast-xml-parser");
      console.log(new XMLParser().parse("<a>loaded</a>").a);`;
      const printed = execFileSync(join(folder, "node"), ["--input-type=module", "-e", script], {
        cwd: folder,
        encoding: "utf8",
      });
      expect(printed).toBe("loaded\n");
    },
  );
});
