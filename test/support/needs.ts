import { spawnSync } from "node:child_process";
import { describe } from "vitest";

/** What a suite needs from the machine, beyond Node. */
export interface Needs {
  /** Root, with the right to make namespaces, which many containers withhold. */
  root?: boolean;
  /** Debian packages. Each must also be listed in .ci/packages. */
  packages?: readonly string[];
}

function isInstalled(debianPackage: string): boolean {
  const query = spawnSync("dpkg-query", ["-W", "-f=${db:Status-Status}\n", debianPackage], {
    encoding: "utf8",
  });
  return query.status === 0 && query.stdout.split("\n").includes("installed");
}

function remediesFor({ root = false, packages = [] }: Needs): string[] {
  const remedies: string[] = [];
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length > 0) {
    remedies.push(`run "apt-get install --no-install-recommends ${missing.join(" ")}"`);
  }
  if (root && process.getuid?.() !== 0) {
    remedies.push("run the tests as root");
  } else if (root && spawnSync("unshare", ["--mount", "--net", "true"]).status !== 0) {
    remedies.push('use a machine where root may run "unshare --mount --net"');
  }
  return remedies;
}

/**
 * A `describe` that skips, with one line saying what to do, when the machine lacks something.
 * With CI set it fails instead, so that a skip cannot pass for a green run.
 */
export function describeWith(needs: Needs): (title: string, suite: () => void) => void {
  return (title, suite) => {
    const remedy = remediesFor(needs).join(" and ");
    if (remedy === "") {
      describe(title, suite);
      return;
    }
    if (process.env.CI) throw new Error(`"${title}" may not be skipped when CI is set: ${remedy}.`);
    process.stderr.write(`Skipping "${title}". To include it, ${remedy}.\n`);
    describe.skip(title, suite);
  };
}
