/**
 * Makes an RPM. It bears stock's name, because crmsh asks `rpm -q` for that, which a Provides does
 * not answer. So it comes as an upgrade of stock and goes as a downgrade, and neither stops a unit.
 */
import { spawnSync } from "node:child_process";
import { copyFileSync, lstatSync, readdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { addContents, type BuildOptions, installScript, type Places, VERSION } from "./contents.js";
import type { Licence } from "./licences.js";
import {
  type Architecture,
  ARCHITECTURES,
  BUNDLED_NODE_NEEDS,
  type Package,
  RECOMMENDED,
} from "./packages.js";
import { source } from "./runtime.js";
import { Tree, withTree } from "./tree.js";

/** Stock has no epoch, so this ranks above any of its versions, and an update does not bring it back. */
const EPOCH = 1;
const RELEASE = "1.castvote";
const SCRIPTS = ["pre", "post", "preun", "postun", "posttrans"];
/** What the scripts call. A minimal Red Hat has no cmp. */
const SCRIPT_NEEDS = ["coreutils", "diffutils", "grep"];

function placesOf({ daemon }: Package): Places {
  return {
    // SELinux labels what is here as programs, and what is under /usr/lib as libraries.
    home: `usr/libexec/castvote-${daemon}`,
    unitFolder: "usr/lib/systemd/system",
    // `man castvote` finds a page whatever follows its section's number.
    castvotePage: `castvote.1${daemon}`,
    licenceFile: `usr/share/licenses/castvote-${daemon}/copyright`,
  };
}

/** Every file, and the folders that are not the system's own. rpm marks manuals by their paths. */
function fileList(root: string, described: Package): string[] {
  const paths = readdirSync(root, { recursive: true, encoding: "utf8" }).sort();
  return paths.flatMap((path) => {
    if (path === described.storeParent) return `%dir %attr(770, coroqnetd, coroqnetd) "/${path}"`;
    if (path === placesOf(described).licenceFile) return `%license "/${path}"`;
    if (!lstatSync(join(root, path)).isDirectory()) return `"/${path}"`;
    const isOwn = path.includes("castvote-") || described.folders?.includes(path);
    return isOwn ? `%dir "/${path}"` : [];
  });
}

function specOf(described: Package, licences: readonly Licence[], files: string[]): string {
  const { daemon, storeParent, needs, summary, description } = described;
  const programNeeds = [...BUNDLED_NODE_NEEDS, ...needs].map(({ rpm }) => rpm);
  const requires = [...programNeeds, ...SCRIPT_NEEDS].join(", ");
  // rpm 4.19 and later demand a provider for the owner of each file.
  const user = storeParent ? ["user(coroqnetd)", "group(coroqnetd)"] : [];
  const tags = {
    Name: `corosync-${daemon}`,
    Epoch: EPOCH,
    Version: VERSION,
    Release: RELEASE,
    Summary: `castvote's ${summary}`,
    Vendor: "castvote",
    License: [...new Set(["MIT", ...licences.map(({ name }) => name)])].join(" AND "),
    AutoReqProv: "no",
    Requires: requires,
    // The scripts make the user, and run the certificate tool.
    "Requires(pre,post)": requires,
    Recommends: RECOMMENDED.join(", "),
    Provides: [`castvote-${daemon} = ${VERSION}`, ...user].join(", "),
  };
  const script = (name: string): string =>
    installScript("deploy/rpm", name, described).replaceAll("%", "%%");
  return [
    ...Object.entries(tags).map(([tag, value]) => `${tag}: ${value}`),
    "%description",
    ...description,
    "%install",
    'cp -al "$CASTVOTE_CONTENTS/." "$RPM_BUILD_ROOT"',
    ...SCRIPTS.flatMap((name) => [`%${name}`, script(name)]),
    "%files",
    "%defattr(-, root, root, -)",
    ...files,
    "",
  ].join("\n");
}

/** rpmbuild expands macros in the path of its folder, and gives it to a shell without quotes. */
const scratchParent = (): string => (/^\/[\w./-]*$/.test(tmpdir()) ? tmpdir() : "/var/tmp");

function runRpmbuild(args: string[], folder: string, contents: string): void {
  const env = { ...process.env, CASTVOTE_CONTENTS: contents };
  const { status, signal, error, stderr } = spawnSync("rpmbuild", args, {
    cwd: folder,
    env,
    encoding: "utf8",
  });
  if (error) throw error;
  if (status === 0) return;
  throw new Error(`rpmbuild ended with ${signal ?? `status ${status}`}.\n${stderr}`.trim());
}

/** Returns the file's path. */
export function buildRpm(described: Package, target: Architecture, options: BuildOptions): string {
  const { rpm: processor } = ARCHITECTURES[target];
  const file = `corosync-${described.daemon}-${VERSION}-${RELEASE}.${processor}.rpm`;
  withTree((work) => {
    const tree = new Tree(join(work.root, "contents"));
    const licences = addContents(tree, described, target, placesOf(described));
    tree.write("usr/bin/castvote", source("deploy/rpm/castvote"), 0o755);
    work.write("spec", specOf(described, licences, fileList(tree.root, described)));
    const macros = {
      _topdir: work.root,
      _tmppath: work.root,
      _rpmdir: work.root,
      _rpmfilename: file,
      _buildhost: "castvote",
      _binary_payload: options.fast ? "w1.gzdio" : "w6T0.xzdio",
      _binary_filedigest_algorithm: "8",
      // Whatever the builder's distribution would do to the files, they stay as they are.
      __spec_install_pre: "%{___build_pre}\\\nmkdir -p %{buildroot}",
      __spec_install_post: "%{nil}",
      _build_id_links: "none",
    };
    const defines = Object.entries(macros).flatMap((macro) => ["--define", macro.join(" ")]);
    const args = ["-bb", "--quiet", "--target", `${processor}-linux`, ...defines, "spec"];
    runRpmbuild(args, work.root, tree.root);
    copyFileSync(join(work.root, file), join(options.outFolder, file));
  }, scratchParent());
  return join(options.outFolder, file);
}
