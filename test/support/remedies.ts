import { spawnSync } from "node:child_process";

/** What a suite needs from the machine, beyond Node. */
export interface Needs {
  /** Root, with the right to make namespaces, which many containers withhold. */
  root?: boolean;
  /** Debian packages. Outside test/field/, each must also be listed in .ci/packages. */
  packages?: readonly string[];
  /** A commit that a shallow clone lacks. */
  commit?: string;
}

function isInstalled(debianPackage: string): boolean {
  const query = spawnSync("dpkg-query", ["-W", "-f=${db:Status-Status}\n", debianPackage], {
    encoding: "utf8",
  });
  return query.status === 0 && query.stdout.split("\n").includes("installed");
}

/** What to do about each need that the machine does not meet. */
export function remediesFor({ root = false, packages = [], commit }: Needs): string[] {
  const remedies: string[] = [];
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length > 0) {
    remedies.push(`run "apt-get install --no-install-recommends ${missing.join(" ")}"`);
  }
  if (commit && spawnSync("git", ["cat-file", "-e", commit]).status !== 0) {
    remedies.push("use a git clone that has the whole history");
  }
  if (root && process.getuid?.() !== 0) {
    remedies.push("run the tests as root");
  } else if (root && spawnSync("unshare", ["--mount", "--net", "true"]).status !== 0) {
    remedies.push('use a machine where root may run "unshare --mount --net"');
  }
  return remedies;
}
